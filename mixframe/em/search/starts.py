"""Starts: each makes a first mixture from gathered rows."""

from typing import Any, Protocol

import attrs
import numpy as np
from sklearn.metrics import pairwise_distances_argmin

from mixframe.basics.aliases import Array, Labels
from mixframe.components.base import Component
from mixframe.data.floors import DataSummary
from mixframe.data.rows import Block
from mixframe.em.initializers import Builder, Initializer, describe, from_memberships, memberships
from mixframe.mixture import Mixture, assemble

_BACKGROUND_WEIGHT = 0.1
_MOST_DISCARDS = 20


@attrs.frozen(eq=False)
class Sample:
    """The rows that starts are made from. `boost` is how many rows of the data each stands for."""

    block: Block
    boost: Array | float

    @property
    def weights(self) -> Array:
        return self.block.dense_weights * self.boost


class Grouping(Protocol):
    """Splits a sample into a (G, n) matrix of memberships. Its text names it in the record of a start."""

    def __call__(self, sample: Sample, n_components: int, data: DataSummary, rng: np.random.Generator) -> Array: ...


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

    def __call__(self, sample: Sample, n_components: int, data: DataSummary, rng: np.random.Generator) -> Array:
        X, weights = sample.block.X, sample.block.dense_weights if self.magnify else sample.weights
        kept = np.arange(len(X))
        for _ in range(_MOST_DISCARDS):
            groups, rows = np.zeros((n_components, len(X))), X[kept]
            groups[:, kept] = memberships(
                self.initializer(rows, weights[kept], n_components, data, rng), rows, n_components
            )
            tiny = groups @ weights < (X.shape[1] + 1) * data.row_weight
            stray = groups[tiny].sum(axis=0) > 0.5
            if not (self.discard and 0 < weights[stray].sum() < _BACKGROUND_WEIGHT * weights.sum()):
                break
            kept = kept[~stray[kept]]
        return groups


@attrs.frozen(eq=False)
class Labelled:
    """The groups that the rows' own classes make."""

    def __str__(self) -> str:
        return "labels"

    def __call__(self, sample: Sample, n_components: int, data: DataSummary, rng: np.random.Generator) -> Array:
        return memberships(sample.block.classes, sample.block.X, n_components)


@attrs.frozen(eq=False)
class Predicted:
    """The groups that a mixture of another family predicts."""

    mixture: Mixture

    def __str__(self) -> str:
        return "mixture"

    def __call__(self, sample: Sample, n_components: int, data: DataSummary, rng: np.random.Generator) -> Array:
        return memberships(self.mixture, sample.block.X, n_components)


@attrs.frozen(eq=False)
class WithinClasses:
    """Each class's rows, split among the components that it owns.

    With `spread`, an unlabelled row joins the class of the nearest labelled one.
    """

    inner: Grouping
    owners: Labels
    spread: bool

    def __str__(self) -> str:
        return f"{self.inner} within {'nearest' if self.spread else 'given'} classes"

    def __call__(self, sample: Sample, n_components: int, data: DataSummary, rng: np.random.Generator) -> Array:
        block, classes = sample.block, np.array(sample.block.classes)
        known = classes >= 0
        if self.spread and not known.all():
            points = (block.X - data.center) / data.spread
            classes[~known] = classes[known][pairwise_distances_argmin(points[~known], points[known])]
        groups = np.zeros((n_components, len(classes)))
        for owner in np.unique(self.owners):
            owned, mine = self.owners == owner, classes == owner
            part = Sample(block.select(mine), np.broadcast_to(sample.boost, mine.shape)[mine])
            groups[np.ix_(owned, mine)] = 1 if owned.sum() == 1 else self.inner(part, int(owned.sum()), data, rng)
        return groups


@attrs.frozen(eq=False)
class Start:
    """A grouping, the families to start on its groups, and perhaps a background component to add."""

    grouping: Grouping
    builders: list[Builder]
    background: Component[Any] | None = None
    shuffle: bool = False
    """Deal the groups to the families at random: for a mixture of different ones."""

    def __call__(self, sample: Sample, data: DataSummary, rng: np.random.Generator) -> Mixture:
        groups = self.grouping(sample, len(self.builders), data, rng)
        if self.shuffle:
            groups = rng.permutation(groups)
        mixture = from_memberships(self.builders, sample.block.X, sample.weights, groups, data)
        if self.background is None:
            return mixture
        weights = np.append(mixture.weights * (1 - _BACKGROUND_WEIGHT), _BACKGROUND_WEIGHT)
        return assemble(weights, (*mixture.components, self.background))
