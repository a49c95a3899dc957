"""Moves from one solution to a new start. They need nothing of a family but `initialize` and the protocol."""

from collections.abc import Sequence
from typing import Any, TypeVar

import attrs
import numpy as np
from scipy.spatial import KDTree

from mixframe.basics.aliases import Array
from mixframe.basics.lazy import lazy
from mixframe.em.e_pass import posterior
from mixframe.em.search.initializers import first_component
from mixframe.em.search.plan import Plan
from mixframe.em.search.sample import Sample
from mixframe.em.search.settings import SETTINGS
from mixframe.em.search.starts import with_proportions
from mixframe.mixture.batch import Batch
from mixframe.mixture.finite import Mixture, assemble
from mixframe.protocol.base import Component, footing_of

T = TypeVar("T")

_KINDS = ("split", "neighbours", "restart") * 2 + ("borrow",)
"""The first three find most maxima. Borrowing helps families with rotated axes."""
_AIMED_IF_COSTLY = 0.8
_SPLIT_SHARES = (0.15, 0.85)
"""A cut falls anywhere between these shares of the rows, since clusters differ in size."""
_CLUMP_ROWS = 6
"""The first move goes to the tightest group of this many rows, which is few enough for a subsample to hold them."""
_OLD_ROWS = 0.02
"""A restarted component keeps this share of its old rows, so that a few tied rows cannot collapse it."""


@attrs.frozen(eq=False, slots=False)
class Parent:
    """A solution, and how it shares out the sample's rows."""

    mixture: Mixture
    plan: Plan
    sample: Sample

    @lazy
    def _posterior(self) -> tuple[Array, Array]:
        log_densities, responsibilities = posterior(Batch.of([self.mixture]), self.plan.owners, self.sample.weighted)
        return log_densities[0], responsibilities[0]

    @property
    def responsibilities(self) -> Array:
        return self._posterior[1]

    @lazy
    def groups(self) -> Array:
        """The weight of each row in each component: shape (G, n)."""
        return self.responsibilities * self.sample.weights

    @lazy
    def sizes(self) -> Array:
        return self.groups.sum(axis=1)

    @lazy
    def free(self) -> list[int]:
        """The positions of the components that a move may change."""
        return [g for g, c in enumerate(self.mixture.components) if not c.is_noise and g not in self.mixture.known]

    @lazy
    def worth(self) -> Array:
        """The log-likelihood that would be lost without each component."""
        losses = -np.log1p(-np.minimum(self.responsibilities, 1 - 1e-9)) @ self.sample.weights
        return losses - self.sizes

    @lazy
    def misfit(self) -> Array:
        """How far the log-likelihood of each component's rows falls short of that of a typical component's."""
        means = (self.groups @ self._posterior[0]) / (self.sizes + 1e-300) - np.log(self.mixture.weights + 1e-300)
        return (np.median(means) - means) * self.sizes

    def classmates(self, g: int) -> list[int]:
        """Return the other free components that could take over the rows of this one."""
        owners = self.plan.owners
        return [k for k in self.free if k != g and (owners is None or owners[k] == owners[g])]

    def regrouped(self, groups: dict[int, Array]) -> Mixture:
        """Return the mixture with some components started afresh, each on its group of rows."""
        sample, clusters = self.sample, [k for k, c in enumerate(self.mixture.components) if not c.is_noise]
        changes = {}
        for g, group in groups.items():
            family = self.plan.families[clusters.index(g)]
            component = first_component(family, sample.filled, group, sample.data, self.plan.by_column)
            changes[g] = component, float(group.sum())
        return self.child(changes)

    def child(self, changes: dict[int, tuple[Component[Any], float]]) -> Mixture:
        """Return the mixture with some components replaced, each with the weight of its rows."""
        components, sizes = list(self.mixture.components), self.sizes.copy()
        for g, (component, size) in changes.items():
            components[g], sizes[g] = component, size
        sizes = np.maximum(sizes, self.sample.data.row_weight)
        return with_proportions(self.plan, assemble(sizes / sizes.sum(), components, self.mixture.known))


def move(parent: Parent, others: Sequence[Parent], is_costly: bool, rng: np.random.Generator) -> Mixture:
    """Make one of the moves, as far as the parent allows them.

    Among many components the usual fault is two on one cluster and one on two, so half of the moves aim at that.
    Where passes are dear, all but the odd one do.
    """
    if len(parent.free) >= SETTINGS.many_components and rng.random() < (_AIMED_IF_COSTLY if is_costly else 0.5):
        target = parent.free[np.argsort(parent.worth[parent.free], kind="stable")[leading_place(len(parent.free), rng)]]
        if parent.classmates(target):
            return _split_the_worst(parent, target, rng)

    target, kind = _any_of(parent.free, rng), _any_of(_KINDS, rng)
    if kind == "split" and parent.classmates(target):
        return _split_another(parent, target, rng)
    if kind == "neighbours" and parent.classmates(target):
        return _move_to_neighbours(parent, target, rng)
    if kind == "borrow" and others and len(parent.free) > 1:
        return _borrow(parent, _any_of(others, rng), target)
    return _restart_in_place(parent, target, rng)


def leading_place(count: int, rng: np.random.Generator) -> int:
    """Draw a place in a ranking. Each is half as likely as the one before it."""
    return min(int(rng.geometric(0.5)), count) - 1


def _any_of(items: Sequence[T], rng: np.random.Generator) -> T:
    return items[int(rng.random() * len(items))]


def move_to_densest(parent: Parent) -> Mixture | None:
    """Drop the component that would be least missed, and restart it where the rows lie closest together.

    No partition finds a small, tight clump inside a wide cluster. Return None if the move is not possible.
    """
    sample, count = parent.sample, _CLUMP_ROWS
    g = min(parent.free, key=lambda g: parent.worth[g])
    points = sample.points[sample.order]
    if parent.plan.owners is not None or len(parent.free) < 2 or points.shape[1] > SETTINGS.wide:
        return None
    distinct = points[np.r_[True, (points[1:] != points[:-1]).any(axis=1)]]
    if len(distinct) < 2 * count:
        return None
    reach = KDTree(distinct).query(distinct, [count])[0][:, 0]
    distances = np.linalg.norm(sample.points - distinct[reach.argmin()], axis=1)
    least = footing_of(parent.mixture.components[g]).ample_rows * sample.data.row_weight / sample.weights.sum()
    inside = (distances <= reach.min() * (1 + 1e-9)) | _lowest(distances, sample.weights, min(least, 0.5))
    return parent.regrouped({g: sample.weights * inside})


def _split_another(parent: Parent, dropped: int, rng: np.random.Generator) -> Mixture:
    """Drop a component and split another, or the two merged: along a direction, a column, or by distance."""
    split = _any_of(parent.classmates(dropped), rng)
    group = parent.groups[split] + parent.groups[dropped] * (rng.random() < 0.5)
    shares = group / group.sum()
    centred = parent.sample.points - shares @ parent.sample.points
    way = rng.integers(3)
    if way == 0:
        position = centred @ rng.standard_normal(centred.shape[1])
    elif way == 1:
        position = centred[:, rng.integers(centred.shape[1])]
    else:
        position = (centred * centred) @ (1 / (shares @ (centred * centred) + 1e-300))
    side = _lowest(position * _any_of((-1, 1), rng), group, rng.uniform(*_SPLIT_SHARES))
    return parent.regrouped({dropped: group * side, split: group * ~side})


def _split_the_worst(parent: Parent, dropped: int, rng: np.random.Generator) -> Mixture:
    """Drop a component, and halve one that fits its rows badly across about its widest direction."""
    others = parent.classmates(dropped)
    split = others[np.argsort(-parent.misfit[others], kind="stable")[leading_place(len(others), rng)]]
    group = parent.groups[split]
    shares = group / group.sum()
    centred = parent.sample.points - shares @ parent.sample.points
    position = centred @ rng.standard_normal(centred.shape[1])
    for _ in range(3):  # Power iteration: the direction need only be roughly right.
        position = centred @ ((shares * position) @ centred)
    return parent.regrouped({dropped: group * (position > 0), split: group * (position <= 0)})


def _move_to_neighbours(parent: Parent, g: int, rng: np.random.Generator) -> Mixture:
    """Drop a component, and restart it on the neighbours of a random row, in all columns or in one or two."""
    sample, weights = parent.sample, parent.groups[[g, *parent.classmates(g)]].sum(axis=0)
    points = sample.points
    if rng.random() < 0.5:
        points = points[:, rng.permutation(points.shape[1])[: rng.integers(1, 3)]]
    distances = np.square(points - points[sample.draw_rows(weights, 1, rng)[0]]).sum(axis=1)
    # The new component's share of the rows runs from the least allowed to an even one. Splits find the large ones.
    least = footing_of(parent.mixture.components[g]).ample_rows * sample.data.row_weight / weights.sum()
    share = least * max(1 / len(parent.free) / least, 1) ** (rng.random() ** 2)
    return parent.regrouped({g: weights * _lowest(distances, weights, min(share, _SPLIT_SHARES[1]))})


def _restart_in_place(parent: Parent, g: int, rng: np.random.Generator) -> Mixture:
    """Restart a component from a few of its own rows, which also gives it new axes."""
    group, count = parent.groups[g], footing_of(parent.mixture.components[g]).ample_rows // 2 + 2
    few = np.bincount(parent.sample.draw_rows(group, count, rng), minlength=len(group)) * (group.sum() / count)
    return parent.regrouped({g: (1 - _OLD_ROWS) * few + _OLD_ROWS * group})


def _borrow(parent: Parent, donor: Parent, g: int) -> Mixture:
    """Take a component from another solution, in place of the one that it overlaps most."""
    alike = [k for k in (g, *parent.classmates(g)) if parent.plan.is_exchangeable or k == g]
    overlaps = parent.groups[alike] @ donor.responsibilities[g] / (parent.sizes[alike] + donor.sizes[g] + 1e-300)
    return parent.child({alike[overlaps.argmax()]: (donor.mixture.components[g], donor.sizes[g])})


def _lowest(values: Array, weights: Array, share: float) -> np.ndarray:
    """Mark the lowest values that hold this share of the weight, and those that tie with them but for rounding."""
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    cut = values[order[np.searchsorted(totals, share * totals[-1] * (1 - 1e-9))]]
    return values <= cut + 1e-10 * abs(cut)
