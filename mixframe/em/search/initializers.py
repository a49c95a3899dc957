"""Ways to split rows into starting groups."""

import threading
import warnings
from collections.abc import Sequence
from typing import Any, Protocol

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Labels
from mixframe.basics.arguments import whole_number
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary, table_facts
from mixframe.em.convergence import GainThreshold
from mixframe.em.driver import iterate
from mixframe.em.e_pass import HeldRows, Problem
from mixframe.em.failures import StartError
from mixframe.em.run import Run
from mixframe.family import Family, needs_no_matrix
from mixframe.mixture.finite import Mixture, assemble, scorer_of
from mixframe.protocol.base import Component
from mixframe.protocol.recipe import started

_FILTERS = threading.Lock()
"""Threads share the warning filters, and would otherwise restore each other's."""


class Initializer(Protocol):
    """A source of starting partitions."""

    def __call__(
        self, X: Array, weights: Array, n_components: int, data: DataSummary, rng: np.random.Generator, /
    ) -> Any:
        """Return a label from 0 to G − 1 for each row, an (n, G) matrix of memberships, or a `Mixture`.

        On large data X is a subsample. Draw random numbers from `rng` alone.
        """
        ...


@attrs.frozen
class KMeans:
    """Weighted k-means from a k-means++ seeding, on standardised or on whitened rows.

    Parameters
    ----------
    whiten : bool, default False
        Remove the correlations too, which separates long parallel clusters.
    standardize : bool, default True
        Without it the columns keep their own units, so that those of small spread, such as
        trailing principal components, count for little.
    """

    whiten: bool = False
    standardize: bool = attrs.field(default=True, kw_only=True)

    def __str__(self) -> str:
        return "kmeans-whitened" if self.whiten else "kmeans" if self.standardize else "kmeans-unscaled"

    def __call__(
        self, X: Array, weights: Array, n_components: int, data: DataSummary, rng: np.random.Generator, /
    ) -> Labels:
        from sklearn import config_context
        from sklearn.cluster import KMeans as Lloyd
        from sklearn.exceptions import ConvergenceWarning

        points, weights, owner = _distinct(X, weights, data)
        if len(points) <= n_components:
            return owner
        if self.whiten:
            points = whitened(points, weights)
        elif not self.standardize and table_facts(data).embedding is None:
            points = points * (data.spread / data.spread.max())
        lloyd = Lloyd(n_components, n_init=1, max_iter=50, random_state=int(rng.integers(2**31)))
        # If rows differ only by rounding it warns of empty groups, which the record of the start reports anyway.
        quiet = warnings.catch_warnings(action="ignore", category=ConvergenceWarning)
        with _FILTERS, quiet, config_context(assume_finite=True, skip_parameter_validation=True):
            return lloyd.fit(points, sample_weight=weights).labels_[owner]


@attrs.frozen
class RandomPartition:
    """Deal the rows out at random into groups of equal weight."""

    def __str__(self) -> str:
        return "random"

    def __call__(
        self, X: Array, weights: Array, n_components: int, data: DataSummary, rng: np.random.Generator, /
    ) -> Array:
        _, weights, owner = _distinct(X, weights, data)
        order = rng.permutation(len(weights))
        # Lay the rows end to end and cut the line evenly. A row on a cut is shared, so no group is empty.
        ends = np.empty(len(weights))
        ends[order] = np.cumsum(weights[order]) / weights.sum() * n_components
        lengths = weights / weights.sum() * n_components
        cuts = np.arange(n_components)
        shares = np.maximum(np.minimum(ends[:, None], cuts + 1) - np.maximum((ends - lengths)[:, None], cuts), 0)
        return (shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300))[owner]


@attrs.frozen
class ShortEM:
    """A few EM iterations of a cheap family, from another initialiser's partition.

    Parameters
    ----------
    family : Component subclass or Family
        The family to run.
    start : Initializer, default KMeans()
    n_iter : int, default 20
        The most iterations to run.
    """

    family: type[Component[Any]] | Family
    start: Initializer = attrs.field(factory=KMeans, validator=attrs.validators.is_callable())
    n_iter: int = 20

    def __attrs_post_init__(self) -> None:
        whole_number(self.n_iter, "n_iter")
        is_class = isinstance(self.family, type) and issubclass(self.family, Component)
        if not (is_class or isinstance(self.family, Family)):
            raise ValueError(f"ShortEM needs a Component subclass or a Family; got {self.family!r}.")

    def __str__(self) -> str:
        return f"short-em after {describe(self.start)}"

    def __call__(
        self, X: Array, weights: Array, n_components: int, data: DataSummary, rng: np.random.Generator, /
    ) -> Mixture:
        groups = memberships(self.start(X, weights, n_components, data, rng), X, n_components)
        family = Family(self.family)
        by_column = needs_no_matrix([family])
        block = Block(np.asfortranarray(X, dtype=float), np.arange(len(X)), weights)
        run = Run(from_memberships([family] * n_components, block, groups, data, by_column), needs_tie=True)
        for _ in iterate([run], Problem(HeldRows(block), data), GainThreshold(1e-4 * weights.sum()), self.n_iter):
            pass
        if run.failure:
            raise StartError(run.failure)
        return run.mixture


def describe(initializer: Any) -> str:
    if type(initializer).__str__ is not object.__str__:
        return str(initializer)
    return getattr(initializer, "__name__", type(initializer).__name__)


def _distinct(X: Array, weights: Array, data: DataSummary) -> tuple[Array, Array, Labels]:
    """Merge equal rows and sort them, so that neither row order nor repeats in place of weights matter.

    Returns the standardised distinct rows, their weights, and the position of each row among them.
    """
    _, first, owner = np.unique(row_keys((X - data.center) / data.spread), return_index=True, return_inverse=True)
    return standardized(X[first], data), np.bincount(owner, weights).astype(float), owner


def standardized(X: Array, data: DataSummary) -> Array:
    # An outlier still stands apart at this distance, and no longer drowns the other rows in rounding.
    embedding = table_facts(data).embedding
    return np.clip(embedding(X) if embedding else (X - data.center) / data.spread, -1e5, 1e5)


def row_keys(points: Array) -> Array:
    # Elementwise sums give equal rows equal keys; a matrix product need not.
    return np.add.reduce(np.multiply(points.T, np.cos(np.arange(1.0, points.shape[1] + 1))[:, None], order="C"))


def whitened(points: Array, weights: Array) -> Array:
    centred = points - np.average(points, axis=0, weights=weights)
    values, vectors = np.linalg.eigh((centred.T * weights) @ centred)
    varying = values > 1e-13 * values[-1]
    return centred @ (vectors[:, varying] / np.sqrt(values[varying] / weights.sum()))


def memberships(proposal: Any, X: Array, n_components: int, given: Array | None = None) -> Array:
    """Turn what an initialiser returned into a (G, n) matrix."""
    if isinstance(proposal, Mixture):
        with np.errstate(all="ignore"):
            proposal = scorer_of(proposal).responsibilities(attrs.evolve(Block.of(X), given=given))[
                :, proposal.component_labels >= 0
            ]
    proposal = np.asarray(proposal)
    if proposal.shape == (len(X),) and np.isin(proposal, np.arange(-1, n_components)).all():
        return (proposal == np.arange(n_components)[:, None]).astype(float)
    if proposal.shape == (len(X), n_components) and (proposal >= 0).all():
        return proposal.T.astype(float)
    raise ValueError(
        f"an initialiser must give {len(X)} labels from 0 to {n_components - 1}, non-negative memberships of "
        f"shape {(len(X), n_components)}, or a Mixture; this one gave other values, of shape {proposal.shape}"
    )


def from_memberships(
    families: Sequence[Family | Component[Any]], block: Block, groups: Array, data: DataSummary, by_column: bool
) -> Mixture:
    """Start one component on each group of rows. A component among the families is known, and stays as it is."""
    groups = groups * block.dense_weights
    sizes = groups.sum(axis=1)
    if not sizes.all():
        raise ValueError(f"the starting partition leaves component {int(np.argmin(sizes))} without rows")
    components = [first_component(f, block, g, data, by_column) for f, g in zip(families, groups, strict=True)]
    known = tuple(g for g, family in enumerate(families) if family is components[g])
    return assemble(sizes / sizes.sum(), components, known)


def first_component(
    family: Family | Component[Any], block: Block, group: Array, data: DataSummary, by_column: bool
) -> Component[Any]:
    """Start a component on a weighted group of the rows of a block, which has no gaps."""
    if not isinstance(family, Family):
        return family
    p, weights = block.X.shape[1], block.dense_weights
    # A group too small to span the columns would start collapsed, so lend it one row's worth of all rows.
    if group.sum() < ((min(p, 10) if by_column else p) + 1) * data.row_weight:
        group = group + weights * (data.row_weight / weights.sum())
    return started(family, block, group, data)
