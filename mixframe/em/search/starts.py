"""Starts: each splits gathered rows into groups, and puts a first component on each group."""

from collections.abc import Sequence
from typing import Protocol

import attrs
import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import pairwise_distances_argmin

from mixframe.basics.aliases import Array, Labels
from mixframe.data.survey.overview import DataSummary
from mixframe.em.search.initializers import (
    Initializer,
    describe,
    from_memberships,
    memberships,
)
from mixframe.em.search.on_covariates import ByResiduals, Lines
from mixframe.em.search.plan import GivenLabels, Plan
from mixframe.em.search.sample import Sample
from mixframe.em.search.settings import SETTINGS
from mixframe.family import Family
from mixframe.mixture.finite import Mixture, assemble, scorer_of
from mixframe.mixture.proportions import Odds, keeping_proportions
from mixframe.protocol.base import readapted
from mixframe.protocol.recipe import started

_MOST_DISCARDS = 20
"""How often a start is made again without outliers that got a group to themselves, since each frees one group."""


class Start(Protocol):
    """Splits a sample into a (G, n) matrix of memberships. Its text names it in the record of a start."""

    def __call__(self, sample: Sample, n_components: int, rng: np.random.Generator) -> Array: ...


@attrs.frozen(eq=False)
class Proposed:
    """The groups that an initialiser proposes.

    With `magnify`, it sees the outlying rows of a subsample at their inflated share, so that a
    small cluster can attract a group. With `discard`, outliers that get a group to themselves are
    left to the background component, and the other rows are split again.
    """

    initializer: Initializer
    magnify: bool
    discard: bool

    def __str__(self) -> str:
        return describe(self.initializer)

    def __call__(self, sample: Sample, n_components: int, rng: np.random.Generator) -> Array:
        X, data = sample.filled.X, sample.data
        weights = sample.block.dense_weights if self.magnify else sample.weights
        kept = np.arange(len(X))
        for _ in range(_MOST_DISCARDS):
            groups, rows = np.zeros((n_components, len(X))), X[kept]
            groups[:, kept] = memberships(
                self.initializer(rows, weights[kept], n_components, data, rng), rows, n_components
            )
            tiny = groups @ weights < (X.shape[1] + 1) * data.row_weight
            stray = groups[tiny].sum(axis=0) > 0.5
            if not (self.discard and 0 < weights[stray].sum() < SETTINGS.noise_weight * weights.sum()):
                break
            kept = kept[~stray[kept]]
        return groups


@attrs.frozen(eq=False)
class Labelled:
    """The groups that the rows' own classes make."""

    def __str__(self) -> str:
        return "labels"

    def __call__(self, sample: Sample, n_components: int, rng: np.random.Generator) -> Array:
        return memberships(sample.block.classes, sample.filled.X, n_components)


@attrs.frozen(eq=False)
class Predicted:
    """The groups that a mixture of another family predicts. Every row has the share `least` in each."""

    mixture: Mixture
    least: float

    def __str__(self) -> str:
        return "mixture"

    def __call__(self, sample: Sample, n_components: int, rng: np.random.Generator) -> Array:
        return memberships(self.mixture, sample.filled.X, n_components, sample.block.given) + self.least


@attrs.frozen(eq=False)
class WithinClasses:
    """Each class's rows, split among the components that it owns.

    With `spread`, an unlabelled row joins the class of the nearest labelled one.
    """

    inner: Start
    owners: Labels
    spread: bool

    def __str__(self) -> str:
        return f"{self.inner} within {'nearest' if self.spread else 'given'} classes"

    def __call__(self, sample: Sample, n_components: int, rng: np.random.Generator) -> Array:
        block, classes = sample.block, np.array(sample.block.classes)
        known = classes >= 0
        if self.spread and not known.all():
            points = sample.points
            classes[~known] = classes[known][pairwise_distances_argmin(points[~known], points[known])]
        groups = np.zeros((n_components, len(classes)))
        for owner in np.unique(self.owners):
            owned, mine = self.owners == owner, classes == owner
            part = Sample(block.select(mine), np.broadcast_to(sample.boost, mine.shape)[mine], sample.data)
            groups[np.ix_(owned, mine)] = 1 if owned.sum() == 1 else self.inner(part, int(owned.sum()), rng)
        return groups


def starts_of(plan: Plan) -> list[Start]:
    """Return the starts of a plan, less those that would repeat one another."""
    if isinstance(plan.init, GivenLabels):
        return [Labelled()]
    if isinstance(plan.init, Mixture):
        # A fold of the rows may hold none of a small component's.
        return [Predicted(plan.init, 1e-12 if plan.takes_labels_only else 0.0)]
    cycle = plan.init
    # Each kind of start alternates between the two views of a subsample.
    proposed: list[Start] = [
        own
        if isinstance(own, Lines | ByResiduals)
        else Proposed(own, (i % len(cycle) + i // len(cycle)) % 2 == 1, plan.noise)
        for i, own in enumerate(cycle[i % len(cycle)] for i in range(plan.n_init))
    ]
    if plan.owners is not None:
        within: list[Start] = [WithinClasses(start, plan.owners, i % 2 == 1) for i, start in enumerate(proposed)]
        return within[:2] if len(set(plan.owners)) == len(plan.owners) else within
    # With one component, every partition is the same, and only the range of a background can differ.
    return proposed[: 1 + plan.noise] if len(plan.families) == 1 else proposed


def continues(plan: Plan) -> bool:
    """Say whether the plan starts from a mixture of its own families, which EM can carry on."""
    if not isinstance(plan.init, Mixture) or plan.takes_labels_only:
        return False
    clusters = [type(c) for c in plan.init.components if not c.is_noise]
    wanted = [f.component if isinstance(f, Family) else type(f) for f in plan.families]
    return clusters == wanted and (len(clusters) < len(plan.init.components) or not plan.noise)


def continuation(plan: Plan, data: DataSummary) -> Mixture:
    """Return the plan's starting mixture, ready for these data."""
    assert isinstance(plan.init, Mixture)
    families, components, known = iter(plan.families), [], []
    for g, component in enumerate(plan.init.components):
        if component.is_noise:
            components.append(component if plan.adapts else component.adapt(data))
        elif isinstance(family := next(families), Family):
            keeps_options = plan.adapts and not family.options
            components.append(readapted(component, data) if keeps_options else component.adapt(data, **family.options))
        else:
            components.append(family)
            known.append(g)
    return with_proportions(plan, assemble(plan.init.weights, components, tuple(known), odds=plan.init.odds))


def first_mixture(plan: Plan, index: int, groups: Array, order: Labels, sample: Sample) -> Mixture:
    """Put the plan's families on the groups of a start. If it matters which gets which, `order` deals them out."""
    if plan.has_free_order and not plan.is_exchangeable:
        groups = _matched_to_components(plan, groups[order], sample)
    mixture = from_memberships(plan.families, sample.filled, groups, sample.data, plan.by_column)
    if plan.background is not None:
        # The starts take turns with the background's range, and the likelihood then chooses.
        data = sample.data if index % 2 else sample.without_far_values
        background = started(plan.background, sample.filled, sample.weights, data)
        weights = np.append(mixture.weights * (1 - SETTINGS.noise_weight), SETTINGS.noise_weight)
        mixture = assemble(weights, (*mixture.components, background), mixture.known)
    return with_proportions(plan, mixture)


def _matched_to_components(plan: Plan, groups: Array, sample: Sample) -> Array:
    """Give each known component the group that it fits best. Among like families, sizes follow the proportions."""
    free = [g for g in range(len(groups)) if g not in plan.known]
    order = np.arange(len(groups))
    if plan.known:
        shares = groups * sample.weights / np.maximum(groups @ sample.weights, 1e-300)[:, None]
        known: Sequence = [plan.families[g] for g in plan.known]
        log_densities = np.array(
            [scorer_of(Mixture([1], [component])).log_density(sample.filled) for component in known]
        )
        chosen = linear_sum_assignment(np.nan_to_num(log_densities, neginf=-1e100) @ shares.T, maximize=True)[1]
        order[list(plan.known)], order[free] = chosen, np.setdiff1d(order, chosen)
    if plan.proportions is not None and all(plan.families[g] == plan.families[free[0]] for g in free):
        by_size = order[free][np.argsort(groups[order[free]] @ sample.weights, kind="stable")]
        order[np.array(free, dtype=int)[np.argsort(plan.proportions[free], kind="stable")]] = by_size
    return groups[order]


def with_proportions(plan: Plan, mixture: Mixture) -> Mixture:
    if plan.odds is not None and mixture.odds is None:
        return assemble(mixture.weights, mixture.components, mixture.known, odds=Odds.level(mixture.weights, plan.odds))
    if plan.proportions is None:
        return mixture
    is_noise = mixture.component_labels < 0
    fixed = np.zeros(len(is_noise))
    fixed[~is_noise] = plan.proportions
    return assemble(keeping_proportions(fixed, mixture.weights, is_noise), mixture.components, mixture.known, True)
