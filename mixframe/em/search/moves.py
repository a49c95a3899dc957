"""Moves from one solution to a new start. They need nothing of a family but `initialize` and the protocol."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy.spatial import KDTree

from mixframe.basics.aliases import Array, Labels
from mixframe.em.e_pass import posterior
from mixframe.em.m_step import tied
from mixframe.em.search.cost import is_costly
from mixframe.em.search.initializers import first_component
from mixframe.em.search.plan import Plan
from mixframe.em.search.settings import SETTINGS
from mixframe.em.search.starts import Sample, with_proportions
from mixframe.mixture.batch import Batch
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import Component, footing_of


@attrs.frozen(eq=False, slots=False)
class Parent:
    """A solution, and how it shares out the sample's rows."""

    mixture: Mixture
    plan: Plan
    sample: Sample

    @cached_property
    def _posterior(self) -> tuple[Array, Array]:
        log_densities, responsibilities = posterior(Batch.of([self.mixture]), self.plan.owners, self.sample.block)
        return log_densities[0], responsibilities[0]

    @cached_property
    def groups(self) -> Array:
        """The weight of each row in each component: shape (G, n)."""
        return self._posterior[1] * self.sample.weights

    @cached_property
    def sizes(self) -> Array:
        return self.groups.sum(axis=1)

    @cached_property
    def free(self) -> list[int]:
        """The positions of the components that a move may change."""
        return [g for g, c in enumerate(self.mixture.components) if not c.is_noise and g not in self.mixture.known]

    @cached_property
    def worth(self) -> Array:
        """The log-likelihood that would be lost without each component."""
        losses = -np.log1p(-np.minimum(self._posterior[1], 1 - 1e-9)) @ self.sample.weights
        return losses - self.sizes

    @cached_property
    def misfit(self) -> Array:
        """How far the log-likelihood of each component's rows falls short of that of a typical component's."""
        means = (self.groups @ self._posterior[0]) / (self.sizes + 1e-300) - np.log(self.mixture.weights + 1e-300)
        return (np.median(means) - means) * self.sizes

    def classmates(self, g: int) -> list[int]:
        """Return the other free components that could take over the rows of this one."""
        owners = self.plan.owners
        return [k for k in self.free if k != g and (owners is None or owners[k] == owners[g])]

    def pick(self, among: list[int], costs: Array | None, rng: np.random.Generator) -> int:
        """Pick a component: among many, one of the lowest costs."""
        if costs is None or len(among) < SETTINGS.many_components - 1:
            return among[rng.integers(len(among))]
        place = min(rng.geometric(SETTINGS.worst_component_chance), len(among)) - 1
        return among[np.argsort(costs[among], kind="stable")[place]]

    def regrouped(self, groups: dict[int, Array]) -> Mixture:
        """Return the mixture with some components started afresh, each on its group of rows."""
        sample, clusters = self.sample, [k for k, c in enumerate(self.mixture.components) if not c.is_noise]
        changes = {}
        for g, group in groups.items():
            family = self.plan.families[clusters.index(g)]
            component = first_component(family, sample.X, sample.weights, group, sample.data, self.plan.by_column)
            changes[g] = component, float(group.sum())
        return self.child(changes)

    def child(self, changes: dict[int, tuple[Component[Any], float]]) -> Mixture:
        """Return the mixture with some components replaced, each with the weight of its rows."""
        components, sizes = list(self.mixture.components), self.sizes.copy()
        for g, (component, size) in changes.items():
            components[g], sizes[g] = component, size
        sizes = np.maximum(sizes, self.sample.data.row_weight)
        return with_proportions(self.plan, tied(sizes, components, self.mixture.known))


def move(parent: Parent, others: Sequence[Parent], rng: np.random.Generator) -> Mixture:
    """Make one of the four moves, as far as the parent allows them."""
    is_aimed = len(parent.free) >= SETTINGS.many_components and (
        is_costly(parent.plan, parent.sample.data) or rng.random() < SETTINGS.aimed_chance
    )
    chances = SETTINGS.aimed_move_chances if is_aimed else SETTINGS.move_chances
    kind = ("split", "neighbours", "restart", "borrow")[rng.choice(4, p=chances)]
    drops_one = kind in ("split", "neighbours")
    target = parent.pick(parent.free, parent.worth if is_aimed and drops_one else None, rng)
    if kind == "split" and parent.classmates(target):
        split = _split_the_worst if is_aimed and rng.random() < SETTINGS.worst_split_chance else _split_another
        return split(parent, target, rng)
    if kind == "neighbours" and parent.classmates(target):
        return _move_to_neighbours(parent, target, rng)
    if kind == "borrow" and others and len(parent.free) > 1:
        return _borrow(parent, others[int(rng.integers(len(others)))], target, rng)
    return _restart_in_place(parent, target, rng)


def move_to_densest(parent: Parent) -> Mixture | None:
    """Drop the component that would be least missed, and restart it where the rows lie closest together.

    No partition finds a small, tight clump inside a wide cluster. Return None if the move is not possible.
    """
    sample, count = parent.sample, SETTINGS.clump_rows
    g = min(parent.free, key=lambda g: parent.worth[g])
    points = sample.points[sample.order]
    if parent.plan.owners is not None or len(parent.free) < 2 or points.shape[1] > SETTINGS.most_clump_columns:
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
    split = parent.pick(parent.classmates(dropped), None, rng)
    group = parent.groups[split] + parent.groups[dropped] * (rng.random() < SETTINGS.merge_chance)
    shares = group / group.sum()
    centred = parent.sample.points - shares @ parent.sample.points
    way = rng.integers(3)
    if way == 0:
        position = centred @ rng.standard_normal(centred.shape[1])
    elif way == 1:
        position = centred[:, rng.integers(centred.shape[1])]
    else:
        position = (centred * centred) @ (1 / (shares @ (centred * centred) + 1e-300))
    side = _lowest(position * rng.choice([-1, 1]), group, rng.uniform(*SETTINGS.split_shares))
    return parent.regrouped({dropped: group * side, split: group * ~side})


def _split_the_worst(parent: Parent, dropped: int, rng: np.random.Generator) -> Mixture:
    """Drop a component, and halve one that fits its rows badly across about its widest direction."""
    split = parent.pick(parent.classmates(dropped), -parent.misfit, rng)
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
    if rng.random() < SETTINGS.few_columns_chance:
        points = points[:, rng.permutation(points.shape[1])[: rng.integers(1, 3)]]
    distances = np.square(points - points[_draw_rows(sample, weights, 1, rng)[0]]).sum(axis=1)
    # The new component's share of the rows runs from the least allowed to an even one. Splits find the large ones.
    least = footing_of(parent.mixture.components[g]).ample_rows * sample.data.row_weight / weights.sum()
    share = least * max(1 / len(parent.free) / least, 1) ** (rng.random() ** 2)
    return parent.regrouped({g: weights * _lowest(distances, weights, min(share, SETTINGS.split_shares[1]))})


def _restart_in_place(parent: Parent, g: int, rng: np.random.Generator) -> Mixture:
    """Restart a component from a few of its own rows, which also gives it new axes."""
    group, count = parent.groups[g], footing_of(parent.mixture.components[g]).ample_rows // 2 + 2
    few = np.bincount(_draw_rows(parent.sample, group, count, rng), minlength=len(group)) * (group.sum() / count)
    return parent.regrouped({g: (1 - SETTINGS.restart_memory) * few + SETTINGS.restart_memory * group})


def _borrow(parent: Parent, donor: Parent, g: int, rng: np.random.Generator) -> Mixture:
    """Take a component from another solution, mostly in place of the one that it overlaps most."""
    alike = [k for k in (g, *parent.classmates(g)) if parent.plan.is_exchangeable or k == g]
    overlaps = parent.groups[alike] @ donor._posterior[1][g] / (parent.sizes[alike] + donor.sizes[g] + 1e-300)
    replaced = alike[overlaps.argmax() if rng.random() < SETTINGS.overlap_chance else rng.integers(len(alike))]
    return parent.child({replaced: (donor.mixture.components[g], donor.sizes[g])})


def _draw_rows(sample: Sample, weights: Array, count: int, rng: np.random.Generator) -> Labels:
    """Draw rows by weight. Neither their order nor repeats in place of weights change the values drawn."""
    totals = np.cumsum(weights[sample.order])
    return sample.order[np.searchsorted(totals, rng.random(count) * totals[-1])]


def _lowest(values: Array, weights: Array, share: float) -> np.ndarray:
    """Mark the lowest values that hold this share of the weight, and those that tie with them but for rounding."""
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    cut = values[order[np.searchsorted(totals, share * totals[-1] * (1 - 1e-9))]]
    return values <= cut + 1e-10 * abs(cut)
