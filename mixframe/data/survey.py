"""Describe the data before a fit: their summary, and what about them will trouble EM."""

from functools import partial

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Names
from mixframe.data.floors import VARIANCE_FLOOR, DataSummary, Floor
from mixframe.data.resolution import find_resolution
from mixframe.data.rows import Block, Rows
from mixframe.data.tables import name_columns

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

    def notes_for(self, noise: bool, by_column: bool) -> list[str]:
        """Return the warnings that apply.

        A background component takes care of far rows, and a diagonal scale is blind to dependent columns.
        """
        flat = self.data.floor.flat[:, : 0 if self.far_note else None]
        flat_note = _flat_note(self.n_rows, self.data.floor.constant, None if by_column else flat, self.names)
        return [note for note in (None if noise else self.far_note, flat_note) if note]


@attrs.frozen(eq=False)
class _Scatter:
    """Moments that merge without cancellation (Chan, Golub and LeVeque's update). `scatter` may be a diagonal."""

    n_rows: int
    weight: float
    mean: Array
    scatter: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, by_column: bool, block: Block) -> "_Scatter":
        weights, X = block.dense_weights, block.X
        total, centred = weights.sum(), (X - X[0]).T
        shift = centred @ weights / total
        centred -= shift[:, None]
        scatter = np.square(centred, out=centred) @ weights if by_column else (centred * weights) @ centred.T
        return cls(len(X), total, X[0] + shift, scatter, X.min(axis=0), X.max(axis=0))

    def __add__(self, other: "_Scatter") -> "_Scatter":
        weight, gap = self.weight + other.weight, other.mean - self.mean
        share = other.weight / weight
        return _Scatter(
            self.n_rows + other.n_rows,
            weight,
            self.mean + share * gap,
            self.scatter
            + other.scatter
            + self.weight * share * (gap * gap if self.scatter.ndim == 1 else np.outer(gap, gap)),
            np.minimum(self.lower, other.lower),
            np.maximum(self.upper, other.upper),
        )


def survey(rows: Rows, by_column: bool = False, resolution: Array | None = None) -> Survey:
    """Describe the rows. `by_column` keeps the cost to O(np), and does not look for flat directions.

    `resolution` has the steps that the user gave, with NaN for the others.
    """
    with np.errstate(all="ignore"):
        sums: _Scatter = rows.reduce(partial(_Scatter.of, by_column))
    if sums is None:
        raise ValueError("No rows with any weight are left to fit.")
    if not np.isfinite([sums.lower, sums.upper]).all():
        rows.require_finite()
    covariance, constant = sums.scatter / sums.weight, sums.lower == sums.upper
    variances = covariance if by_column else np.diag(covariance)
    if (extreme := ~constant & ~((variances > 1e-280) & (variances < 1e280))).any():
        columns = name_columns(np.flatnonzero(extreme).tolist(), rows.names)
        raise ValueError(f"The variance of {columns} is too large or too small for float64. Rescale the data.")

    center, spread = _unswamped(rows, sums.mean, np.sqrt(variances))
    spread = np.where(constant, 1.0 if constant.all() else spread[~constant].min(), spread)
    flat = np.empty((len(spread), 0)) if by_column else _flat_directions(covariance / np.outer(spread, spread))
    row_weight = min(1.0, sums.weight / sums.n_rows)
    steps = find_resolution(rows, sums.n_rows, row_weight, resolution)
    floor = Floor(spread, flat, resolution=steps, constant=constant)
    data = DataSummary(sums.weight, row_weight, center, sums.lower, sums.upper, floor)
    return Survey(data, sums.n_rows, _far_rows_note(rows, data), rows.names)


def _flat_directions(correlation: Array) -> Array:
    values, vectors = np.linalg.eigh(correlation)
    return vectors[:, values < max(VARIANCE_FLOOR, 1e-14 * values[-1])]


def _unswamped(rows: Rows, center: Array, spread: Array) -> tuple[Array, Array]:
    """Leave out values so far away that floors and starts would be blind to the others."""
    for _ in range(_MOST_TRIMS):
        inner = partial(_inner_sums, center - _TRIM * spread, center + _TRIM * spread)
        weight, total, squares = rows.reduce(partial(inner, center))
        mean = total / weight
        swamped = (squares / weight - (mean - center) ** 2) * _SWAMPED**2 < spread**2
        if not swamped.any():
            break
        # That difference cancels badly in just this case, so measure again about the new mean.
        trimmed = np.sqrt(rows.reduce(partial(inner, mean))[2] / weight)
        # What is left of a column that is constant but for a few values is no measure of spread.
        swamped &= trimmed > 1e-12 * np.abs(mean)
        if not swamped.any():
            break
        center, spread = np.where(swamped, mean, center), np.where(swamped, trimmed, spread)
    return center, spread


def _inner_sums(lower: Array, upper: Array, origin: Array, block: Block) -> Array:
    """Sum 1, x and (x − origin)² over the values of each column that lie between the bounds."""
    weights = (((lower <= block.X) & (upper >= block.X)).T) * block.dense_weights
    return np.array([weights.sum(axis=1), np.vecdot(weights, block.X.T), np.vecdot(weights, (block.X - origin).T ** 2)])


def _far_rows_note(rows: Rows, data: DataSummary) -> str | None:
    reach = np.maximum(data.upper - data.center, data.center - data.lower) / data.spread
    if reach.max() < _FAR:
        return None
    far = rows.reduce(partial(_far_rows, data))
    if len(far) > len(reach):
        return None  # They are enough for a component of their own.
    which = f"Row {far[0]} lies" if len(far) == 1 else f"Rows {', '.join(map(str, far[:8]))} lie up to"
    return (
        f"{which} {reach.max():.2g} standard deviations from the rest in "
        f"{name_columns(np.flatnonzero(reach >= _FAR).tolist(), rows.names)}. Such an outlier takes a component "
        "for itself or stretches one, which can hide a cluster: drop it, or set noise=True."
    )


def _far_rows(data: DataSummary, block: Block) -> list[int]:
    far = (np.abs(block.X - data.center) / data.spread >= _FAR).any(axis=1)
    return block.index[far][: len(data.center) + 1].tolist()


def _flat_note(n_rows: int, constant: np.ndarray, flat: Array | None, names: Names) -> str | None:
    causes = []
    if flat is not None and n_rows <= len(constant):
        relation = "more columns than" if n_rows < len(constant) else "as many columns as"
        causes.append(f"{relation} rows ({len(constant)} and {n_rows})")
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
        # Adding zero turns −0.0 into 0.0.
        seen = {(row + 0.0).tobytes() for row in block.X[: 2 * enough]}
        if len(seen) < enough:
            seen = {row.tobytes() for row in np.unique(block.X + 0.0, axis=0)[:enough]}
        return cls(frozenset(seen), enough)

    def __add__(self, other: "_Distinct") -> "_Distinct":
        return self if len(self.seen) >= self.enough else _Distinct(self.seen | other.seen, self.enough)
