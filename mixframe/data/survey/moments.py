"""The moments and the range of some rows, which add up over blocks."""

from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block


@attrs.frozen(eq=False)
class Scatter:
    """Moments that merge without cancellation (Chan, Golub and LeVeque's update). `scatter` may be a diagonal."""

    n_rows: int
    weight: Any
    mean: Array
    scatter: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, by_column: bool, block: Block) -> "Scatter":
        weights, X = block.dense_weights, block.X
        total, centred = weights.sum(), (X - X[0]).T
        shift = centred @ weights / total
        centred -= shift[:, None]
        scatter = np.square(centred, out=centred) @ weights if by_column else (centred * weights) @ centred.T
        return cls(len(X), total, X[0] + shift, scatter, X.min(axis=0), X.max(axis=0))

    @classmethod
    def of_observed(cls, block: Block) -> "Scatter":
        """Describe each column by the values that it has, with a weight of its own."""
        columns = block.X.T
        lower, upper, observed = np.fmin.reduce(columns, 1), np.fmax.reduce(columns, 1), ~np.isnan(columns)
        origin = np.nan_to_num(columns[np.arange(len(columns)), observed.argmax(axis=1)])
        weights, centred = observed * block.dense_weights, np.where(observed, columns - origin[:, None], 0)
        total = weights.sum(axis=1)
        shift = np.vecdot(centred, weights) / np.where(total > 0, total, 1)
        scatter = np.vecdot(np.where(observed, centred - shift[:, None], 0) ** 2, weights)
        return cls(len(block.X), total, origin + shift, scatter, lower, upper)

    @classmethod
    def of_complete(cls, columns: list[int], block: Block) -> "Scatter | None":
        part = block.with_values(block.X[:, columns])
        complete = part.select(~np.isnan(part.X).any(axis=1))
        return cls.of(False, complete) if len(complete.X) else None

    def __add__(self, other: "Scatter") -> "Scatter":
        weight, gap = self.weight + other.weight, other.mean - self.mean
        share = other.weight / np.where(weight > 0, weight, 1)
        return Scatter(
            self.n_rows + other.n_rows,
            weight,
            self.mean + share * gap,
            self.scatter
            + other.scatter
            + self.weight * share * (gap * gap if self.scatter.ndim == 1 else np.outer(gap, gap)),
            np.fmin(self.lower, other.lower),
            np.fmax(self.upper, other.upper),
        )
