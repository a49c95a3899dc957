"""Describe the data before a fit: their summary, and what about them will trouble EM."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Names
from mixframe.data.rows.block import Block
from mixframe.data.rows.source import Rows
from mixframe.data.survey.embedding import Embedding
from mixframe.data.survey.floors import VARIANCE_FLOOR, Floor, flat_within
from mixframe.data.survey.moments import Scatter
from mixframe.data.survey.overview import DataSummary, Rest, TableFacts
from mixframe.data.survey.resolution import find_resolution
from mixframe.data.survey.suspects import Suspects
from mixframe.data.tables.conversion import name_columns
from mixframe.data.tables.levels import on_heaps
from mixframe.data.tables.schema import Schema
from mixframe.numerics.patterns import has_gaps

Reduce = Callable[[Callable[[Block], Any]], Any]

_TRIM = 3.0
_SWAMPED = 10.0
"""A spread is replaced by that of the values within `_TRIM` spreads if this is so many times less."""
_MOST_TRIMS = 4
_FAR = 1000.0


@attrs.frozen(eq=False)
class Survey:
    data: DataSummary
    n_rows: int
    far_note: str | None
    names: Names
    suspects: Suspects
    measured: np.ndarray
    """Marks the columns that are taken for numbers, on their own scale."""

    def notes_for(self, noise: bool, by_column: bool) -> list[str]:
        """Return the warnings that apply.

        A background component takes care of far rows, and a diagonal scale is blind to dependent columns.
        """
        floor, n_rows = self.data.floor, self.n_rows
        flat = flat_within(floor, np.flatnonzero(self.measured).tolist())[:, : 0 if self.far_note else None]
        flat_note = _flat_note(n_rows, self.measured, floor.constant, None if by_column else flat, self.names)
        return [note for note in (None if noise else self.far_note, flat_note) if note]


def survey(rows: Rows, by_column: bool = False, resolution: Array | None = None, joint: Sequence[int] = ()) -> Survey:
    """Describe the rows. `by_column` keeps the cost to O(np), and does not look for flat directions.

    `resolution` has the steps that the user gave, with NaN for the others. With `joint`, flat directions are looked for
    among those columns alone.
    """
    p, schema = rows.n_features, rows.schema
    is_partial = 0 < len(joint) < p
    sums, total_weight = _sums_of(rows.reduce, by_column or is_partial, rows)
    if len(empty := np.flatnonzero(np.isnan(sums.lower))):
        raise ValueError(f"X has only missing values in {name_columns(empty.tolist(), rows.names)}. Drop such columns.")

    covariance, constant = sums.scatter / sums.weight, sums.lower == sums.upper
    variances = covariance if covariance.ndim == 1 else np.diag(covariance)
    if (extreme := ~constant & ~((variances > 1e-280) & (variances < 1e280))).any():
        columns = name_columns(np.flatnonzero(extreme).tolist(), rows.names)
        raise ValueError(f"The variance of {columns} is too large or too small for float64. Rescale the data.")
    center, spread = _unswamped(rows.reduce, sums.mean, np.sqrt(variances))
    spread = np.where(constant, 1.0 if constant.all() else spread[~constant].min(), spread)

    flat = np.empty((p, 0))
    if not by_column:
        own = list(joint) if is_partial else list(range(p))
        covariance = _complete_covariance(rows, own, variances[own]) if covariance.ndim == 1 else covariance
        directions = _flat_directions(covariance / np.outer(spread[own], spread[own]))
        flat = np.zeros((p, directions.shape[1]))
        flat[own] = directions

    row_weight = min(1.0, total_weight / sums.n_rows)
    steps = find_resolution(rows, sums.n_rows, row_weight, resolution)
    floor = Floor(spread, flat, resolution=steps, constant=constant)
    data = DataSummary(total_weight, row_weight, center, sums.lower, sums.upper, floor)
    measured = np.ones(p, dtype=bool)
    if schema:
        measured[:] = [
            c.role == "number" and c.transform in ("none", "standard") and not c.heaps for c in schema.columns
        ]
        facts = TableFacts(
            tuple(column.levels for column in schema.columns), rests=_rests(rows, schema, spread), given=schema.given
        )
        embedding = Embedding.of(schema, attrs.evolve(data, table=facts))
        data = attrs.evolve(data, table=facts._replace(embedding=embedding))
    suspects = Suspects.of(sums.n_rows, sums.lower, sums.upper, sums.mean, variances, schema)
    return Survey(data, sums.n_rows, _far_rows_note(rows, data, measured), rows.names, suspects, measured)


def _sums_of(reduce: Reduce, by_column: bool, rows: Rows) -> tuple[Scatter, float]:
    """Return the moments, which are by column if there are gaps, and the total weight."""
    with np.errstate(all="ignore"):
        sums: Scatter | None = reduce(partial(Scatter.of, by_column))
        if sums is None:
            raise ValueError("No rows are left to fit: none has both a value and a weight above zero.")
        if np.isfinite(sums.mean).all():
            return sums, float(sums.weight)
        rows.require_finite()
        return reduce(Scatter.of_observed), float(sums.weight)


def _rests(rows: Rows, schema: Schema, spread: Array) -> dict[tuple[int, tuple[float, ...]], Rest]:
    """Describe the values beside each set of heaps. A column that has none gets no entry."""
    wanted = [(j, heaps) for j, column in enumerate(schema.columns) for heaps in column.heaps]
    if not wanted:
        return {}

    def reduce(function: Callable[[Block], Any]) -> Any:
        return rows.reduce(partial(_beside_heaps, wanted, function))

    sums = _sums_of(reduce, True, rows)[0]
    with np.errstate(all="ignore"):
        center, sd = _unswamped(reduce, sums.mean, np.sqrt(sums.scatter / sums.weight))
    rests = zip(wanted, center.tolist(), sums.lower.tolist(), sums.upper.tolist(), sd.tolist(), strict=True)
    return {key: Rest(mean, low, high, own or spread[key[0]]) for key, mean, low, high, own in rests if low <= high}


def _beside_heaps(wanted: list[tuple[int, tuple[float, ...]]], function: Callable[[Block], Any], block: Block) -> Any:
    columns = [np.where(on_heaps(block.X[:, j], heaps), np.nan, block.X[:, j]) for j, heaps in wanted]
    return function(block.with_values(np.transpose(columns)))


def _complete_covariance(rows: Rows, columns: list[int], variances: Array) -> Array:
    """Return a covariance that shows the dependent columns among some, if there are complete rows to tell."""
    with np.errstate(all="ignore"):
        sums: Scatter | None = rows.reduce(partial(Scatter.of_complete, columns))
    if sums is None or sums.n_rows < 2 * len(variances) + 10:
        return np.diag(variances)
    # A column may be constant in the complete rows alone.
    return sums.scatter / sums.weight + np.diag(np.where(sums.lower == sums.upper, variances, 0))


def _flat_directions(correlation: Array) -> Array:
    values, vectors = np.linalg.eigh(correlation)
    return vectors[:, values < max(VARIANCE_FLOOR, 1e-14 * values[-1])]


def _unswamped(reduce: Reduce, center: Array, spread: Array) -> tuple[Array, Array]:
    """Leave out values so far away that floors and starts would be blind to the others."""
    for _ in range(_MOST_TRIMS):
        inner = partial(_inner_sums, center - _TRIM * spread, center + _TRIM * spread)
        weight, total, squares = reduce(partial(inner, center))
        mean = total / weight
        swamped = (squares / weight - (mean - center) ** 2) * _SWAMPED**2 < spread**2
        if not swamped.any():
            break
        # That difference cancels badly in just this case, so measure again about the new mean.
        trimmed = np.sqrt(reduce(partial(inner, mean))[2] / weight)
        # What is left of a column that is constant but for a few values is no measure of spread.
        swamped &= trimmed > 1e-12 * np.abs(mean)
        if not swamped.any():
            break
        center, spread = np.where(swamped, mean, center), np.where(swamped, trimmed, spread)
    return center, spread


def _inner_sums(lower: Array, upper: Array, origin: Array, block: Block) -> Array:
    """Sum 1, x and (x − origin)² over the values of each column that lie between the bounds."""
    weights = (((lower <= block.X) & (upper >= block.X)).T) * block.dense_weights
    X = np.where(np.isnan(block.X), origin, block.X) if has_gaps(block.X) else block.X
    return np.array([weights.sum(axis=1), np.vecdot(weights, X.T), np.vecdot(weights, (X - origin).T ** 2)])


def _far_rows_note(rows: Rows, data: DataSummary, measured: np.ndarray) -> str | None:
    reach = measured * np.maximum(data.upper - data.center, data.center - data.lower) / data.spread
    if reach.max() < _FAR:
        return None
    far = rows.reduce(partial(_far_rows, data, measured))
    if len(far) > len(reach):
        return None  # They are enough for a component of their own.
    which = f"Row {far[0]} lies" if len(far) == 1 else f"Rows {', '.join(map(str, far[:8]))} lie up to"
    return (
        f"{which} {reach.max():.2g} standard deviations from the rest in "
        f"{name_columns(np.flatnonzero(reach >= _FAR).tolist(), rows.names)}. Such an outlier takes a component "
        "for itself or stretches one, which can hide a cluster: drop it, or set noise=True."
    )


def _far_rows(data: DataSummary, measured: np.ndarray, block: Block) -> list[int]:
    far = (np.abs(block.X - data.center) / data.spread >= _FAR)[:, measured].any(axis=1)
    return block.index[far][: len(data.center) + 1].tolist()


def _flat_note(n_rows: int, measured: np.ndarray, constant: np.ndarray, flat: Array | None, names: Names) -> str | None:
    causes, p, constant = [], np.count_nonzero(measured), constant & measured
    if flat is not None and n_rows <= p:
        relation = "more columns than" if n_rows < p else "as many columns as"
        causes.append(f"{relation} rows ({p} and {n_rows})")
    else:
        if constant.any():
            causes.append(f"no variation in constant {name_columns(np.flatnonzero(constant).tolist(), names)}")
        if flat is not None and (dependent := ~constant & ((flat**2).sum(axis=1) > 1e-8)).any():
            causes.append(f"linearly dependent {name_columns(np.flatnonzero(dependent).tolist(), names)}")
    if not causes:
        return None
    return (
        f"X has {' and '.join(causes)}. The scale in those directions rests on its floor, which inflates the "
        "likelihood: drop the redundant columns, or reduce them with PCA."
    )


def count_distinct(rows: Rows, enough: int) -> int:
    """Count the distinct rows, but stop counting at `enough`."""
    return len(rows.reduce(partial(_Distinct.of, enough)).seen)


@attrs.frozen
class _Distinct:
    seen: frozenset[bytes]
    enough: int

    @classmethod
    def of(cls, enough: int, block: Block) -> "_Distinct":
        X = block.all_columns
        seen = {row.tobytes() for row in _comparable(X[: 2 * enough])}
        if len(seen) < enough:
            seen = {row.tobytes() for row in np.unique(_comparable(X), axis=0)[:enough]}
        return cls(frozenset(seen), enough)

    def __add__(self, other: "_Distinct") -> "_Distinct":
        return self if len(self.seen) >= self.enough else _Distinct(self.seen | other.seen, self.enough)


def _comparable(X: Array) -> Array:
    """Give equal values equal bytes: adding zero turns −0.0 into 0.0, and infinity stands for every NaN."""
    return np.where(np.isnan(X), np.inf, X + 0.0)
