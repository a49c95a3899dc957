"""Rows of a whole table as points, between which distances mean something. Starts and moves are made from them."""

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.survey.column_maps import Transform
from mixframe.data.survey.overview import DataSummary, without_heaps
from mixframe.data.tables.levels import on_heaps, slots_of
from mixframe.data.tables.schema import RANGES, Schema

_MOST_AXES = 16
"""A category with more levels gets this many axes, so that memory does not grow with rows × levels."""


@attrs.frozen(eq=False)
class Embedding:
    """Numbers and ratings are standardised on the scale on which they are modelled. Any two levels are about √2 apart.

    A value on a heap lies at the middle of the other values, and one unit to the side.
    """

    schema: Schema
    transform: Transform
    center: Array
    spread: Array

    @classmethod
    def of(cls, schema: Schema, data: DataSummary) -> "Embedding":
        kinds, data = [], without_heaps(data, tuple((j, c.heaps[0]) for j, c in enumerate(schema.columns) if c.heaps))
        for column, lower, upper in zip(schema.columns, data.lower, data.upper, strict=True):
            least, most = RANGES[column.transform]
            kinds.append(column.transform if least < lower and upper < most else "none")
        transform = Transform.for_data(kinds, data)
        mapped = transform.summary(data)
        return cls(schema, transform, mapped.center, mapped.spread)

    def __call__(self, X: Array) -> Array:
        numbers = (self.transform.forward(X)[0] - self.center) / self.spread
        axes = []
        for j, column in enumerate(self.schema.columns):
            if column.heaps:
                on_heap = on_heaps(X[:, j], column.heaps[0])
                axes.append(np.c_[np.where(on_heap, 0.0, numbers[:, j]), on_heap])
            elif column.levels and not column.ordered:
                axes.append(_corners(len(column.levels))[slots_of(column.levels, X[:, j])[0]])
            else:
                axes.append(numbers[:, [j]])
        return np.concatenate(axes, axis=1)


def _corners(n_levels: int) -> Array:
    """Return a point for each level: the corners of a simplex, or for many levels random unit vectors."""
    if n_levels <= 2:
        return np.array([[0.0], [np.sqrt(2)]])
    if n_levels <= _MOST_AXES:
        return np.eye(n_levels)
    vectors = np.random.default_rng(0).standard_normal((n_levels, _MOST_AXES))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
