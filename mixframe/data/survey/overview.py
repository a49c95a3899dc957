"""What a family may know of the whole data. The functions below are for mixframe's own use."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, TypeVar

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.lazy import lazy
from mixframe.data.survey.donors import filled
from mixframe.data.survey.floors import Floor, flat_within
from mixframe.data.tables.levels import Levels
from mixframe.data.tables.schema import Column
from mixframe.numerics.patterns import has_gaps

T = TypeVar("T")


@attrs.frozen(eq=False)
class Moments:
    """The weighted mean and covariance of some rows."""

    mean: Array
    covariance: Array

    @property
    def sd(self) -> Array:
        """The standard deviation of each column."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def axes(self) -> Array:
        """The eigenvectors of the covariance as columns, widest first."""
        axes = np.linalg.eigh(self.covariance)[1][:, ::-1]
        # Fix the signs, which LAPACK leaves open.
        return axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))])


class Rest(NamedTuple):
    """What a summary says of one column, for its values that are on no heap."""

    center: float
    lower: float
    upper: float
    spread: float


class TableFacts(NamedTuple):
    """What is known of a table that is read by a schema."""

    levels: tuple[Levels, ...] = ()
    """Those of each column. A column of numbers has none."""
    embedding: Callable[[Array], Array] | None = None
    """The map from rows to the points that starts measure distances between."""
    rests: Mapping[tuple[int, tuple[float, ...]], Rest] = {}
    """By a column's position and the values of its heaps."""
    given: tuple[Column, ...] = ()
    """The columns that are not modelled."""


@attrs.frozen(eq=False, slots=False)
class DataSummary:
    """The whole data set, as `Component.initialize` sees it.

    Attributes
    ----------
    total_weight : float
        The sum of the row weights; without weights, the number of rows.
    row_weight : float
        The weight that counts as one row: 1, or the mean weight if that is less.
    center, lower, upper : ndarray of shape (p,)
        The mean and the range of each column.
    floor : Floor
        The lower bound on a component's scale.
    """

    total_weight: float
    row_weight: float
    center: Array
    lower: Array
    upper: Array
    floor: Floor
    _table: TableFacts = attrs.field(factory=TableFacts, kw_only=True, repr=False)

    @lazy
    def _derived(self) -> dict[Hashable, Any]:
        return {}

    @property
    def spread(self) -> Array:
        """The standard deviation of each column, without rows so far out that they would swamp it."""
        return self.floor.spread

    def moments(self, X: Array, weights: Array) -> Moments:
        """Return the moments of weighted rows, with the covariance kept above the floor."""
        shares = weights / weights.sum()
        mean = self.center + shares @ (X - self.center)
        scaled = (X - mean) * np.sqrt(shares)[:, None]
        return Moments(mean, self.floor.lift(scaled.T @ scaled))


def table_facts(data: DataSummary) -> TableFacts:
    return data._table


def derived(data: DataSummary, key: Hashable, function: Callable[[], T]) -> T:
    """Compute something from the summary once, for all starts."""
    if key not in data._derived:
        data._derived[key] = function()
    return data._derived[key]


def of_columns(data: DataSummary, columns: tuple[int, ...]) -> DataSummary:
    """Return the summary of some of the columns."""

    def summary() -> DataSummary:
        own, floor, levels = list(columns), data.floor, data._table.levels
        flat = flat_within(floor, own)[own]
        part = Floor(floor.spread[own], flat, resolution=floor.resolution[own], constant=floor.constant[own])
        rests = {(own.index(j), heaps): rest for (j, heaps), rest in data._table.rests.items() if j in own}
        table = TableFacts(tuple(levels[j] for j in own) if levels else (), rests=rests)
        vectors = data.center[own], data.lower[own], data.upper[own]
        return DataSummary(data.total_weight, data.row_weight, *vectors, part, table=table)

    return derived(data, ("columns", columns), summary)


def without_heaps(data: DataSummary, heaps: tuple[tuple[int, tuple[float, ...]], ...]) -> DataSummary:
    """Return the summary of the data if the values of some columns' heaps were gaps."""

    def summary() -> DataSummary:
        floor, rests = data.floor, {j: data._table.rests[j, own] for j, own in heaps if (j, own) in data._table.rests}
        vectors = np.array([data.center, data.lower, data.upper, floor.spread])
        for j, rest in rests.items():
            vectors[:, j] = rest
        center, lower, upper, spread = vectors
        flat = flat_within(floor, [j for j in range(len(center)) if j not in rests])
        part = Floor(spread, flat, resolution=floor.resolution, constant=lower == upper)
        return DataSummary(
            data.total_weight, data.row_weight, center, lower, upper, part, table=TableFacts(data._table.levels)
        )

    return derived(data, ("heaps", heaps), summary)


def likelihood_unit(data: DataSummary) -> float:
    """Return a difference in log-likelihood that just matters: 1, or more on large data, or less for tiny weights."""
    return max(data.row_weight, data.total_weight / 1000)


def filled_in(data: DataSummary, X: Array) -> Array:
    """Return X itself if it has no gaps, and else a completion that is good enough to start from."""
    return filled(X, data.center, data.spread) if has_gaps(X) else X


def column_moments(data: DataSummary, X: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean and the variances alone, in O(np)."""
    mine = weights > 0
    shares, centred = weights[mine] / weights.sum(), X[mine] - data.center
    shift = shares @ centred
    centred -= shift
    return data.center + shift, np.maximum(shares @ (centred * centred), data.floor.variances)
