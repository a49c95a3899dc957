"""Rows that Dask merges, sorts or shuffles, and so orders differently in each computation.

One task joins each partition to its weights and labels, and sorts the rows by their values. That gives every pass of
a fit the same order. Results for the user are computed from the frame itself, in the task that holds the rows.
"""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import attrs
import dask
import dask.array as da
import numpy as np

from mixframe.basics.aliases import Array, Labels, Names
from mixframe.data.rows.block import Block
from mixframe.data.rows.dask_rows import DaskRows, array_chunks, row_chunks
from mixframe.data.rows.impossible import Mapped
from mixframe.data.rows.local import LocalRows
from mixframe.data.tables.frames import is_dask_table
from mixframe.data.tables.labels import label_vector
from mixframe.data.tables.mirroring import Filler
from mixframe.data.tables.row_order import PERSIST
from mixframe.data.tables.schema import Schema, matrix_of, names_of


class _Part(NamedTuple):
    """A partition in sorted order: its values, and the columns that go with them."""

    values: Array
    companions: dict[str, np.ndarray]


class _Mark(NamedTuple):
    """What a partition holds, whatever its order."""

    n_rows: int
    sums: Array
    magnitudes: Array

    @classmethod
    def of(cls, part: _Part) -> "_Mark":
        finite = np.where(np.isfinite(part.values), part.values, 0)
        return cls(len(finite), finite.sum(axis=0), np.abs(finite).sum(axis=0))

    def matches(self, other: "_Mark") -> bool:
        # Values that are themselves sums of shuffled rows differ by rounding.
        return self.n_rows == other.n_rows and not (np.abs(self.sums - other.sums) > 1e-9 * self.magnitudes).any()


@attrs.frozen(eq=False, slots=False)
class ShuffledRows(DaskRows):
    """`X`, `weights` and `classes` are in sorted order. `source` is what the user passed."""

    source: Any = None
    first_rows: tuple[int, ...] = ()

    def by_position(self) -> DaskRows:
        return DaskRows(**{field.name: getattr(self, field.name) for field in attrs.fields(DaskRows)})

    def map(self, function: Callable[[Block], Mapped], dtype: Any, width: int | None = None) -> Any:
        """Return a Dask series or frame that shares the tasks of the user's, or an array for an array."""
        if not is_dask_table(self.source):
            return DaskRows(array_chunks(self.source, self.schema), names=self.names, schema=self.schema).map(
                function, dtype, width
            )
        return self._each_partition(
            _Visit(function, dtype, width, self.names, self.schema, self.first_rows, _labelled_like)
        )

    def map_tables(self, function: Callable[[Block], Mapped], X: Any, count: int) -> list[Any]:
        if not is_dask_table(X):
            return super().map_tables(function, X, count)
        p, filler = self.n_features, Filler.of(X, self.schema)
        wraps = [partial(_columns_like, filler, slice(k * p, (k + 1) * p)) for k in range(count)]
        visit = partial(_Visit, function, float, count * p, self.names, self.schema, self.first_rows)
        return [self._each_partition(visit(wrap)) for wrap in wraps]

    def _each_partition(self, visit: "_Visit") -> Any:
        return self.source.map_partitions(_visit, visit, meta=visit(self.source._meta, 0), enforce_metadata=False)


def open_shuffled(X: Any, companions: Mapping[str, Any], schema: Schema | None) -> tuple[ShuffledRows, dict[str, Any]]:
    """Return the rows, and each companion as a Dask array in their order. The keys name the arguments."""
    source = X if is_dask_table(X) else row_chunks(X)
    parts = _sorted_parts(source, companions, schema)
    marks = dask.compute(*map(dask.delayed(_Mark.of), parts))
    filled = [(dask.delayed(_checked)(part, mark), mark.n_rows) for part, mark in zip(parts, marks, strict=True)]
    filled = [(part, n_rows) for part, n_rows in filled if n_rows]
    if not filled:
        raise ValueError("X has no rows.")
    width = len(schema.read) if schema else 1 if X.ndim == 1 else X.shape[1]
    values = da.concatenate([da.from_delayed(part[0], (n, width), meta=np.empty((0, 0))) for part, n in filled])
    columns = {
        name: da.concatenate([da.from_delayed(part[1][name], (n,), meta=_meta_of(column)) for part, n in filled])
        for name, column in companions.items()
    }
    first_rows = tuple(np.cumsum([0, *(mark.n_rows for mark in marks[:-1])]).tolist())
    names = names_of(X, schema)
    return ShuffledRows(values, names=names, schema=schema, source=source, first_rows=first_rows), columns


def _meta_of(column: Any) -> np.ndarray:
    return np.empty(0, label_vector(column._meta).dtype)


def _sorted_parts(source: Any, companions: Mapping[str, Any], schema: Schema | None) -> list[Any]:
    join = partial(_sorted_part, schema, tuple(companions))
    for name, column in companions.items():
        if not (is_dask_table(source) and is_dask_table(column) and column.npartitions == source.npartitions):
            raise _parted(name)
    if not is_dask_table(source):
        return list(map(dask.delayed(join), source.to_delayed().ravel()))
    # Only after the optimiser can one see whether the arguments share a shuffle, or each has its own.
    joined = source.map_partitions(
        join, *companions.values(), meta=source._meta, enforce_metadata=False, align_dataframes=False
    ).optimize(fuse=False)
    own, *others = map(_shuffles_in, joined.expr.dependencies())
    for name, shuffles in zip(companions, others, strict=True):
        if not own or shuffles != own:
            raise _parted(name)
    return joined.to_delayed(optimize_graph=False)


def _shuffles_in(expression: Any) -> set[str]:
    return {step._name for step in expression.walk() if re.search("Shuffle|HashJoin", type(step).__name__)}


def _parted(name: str) -> ValueError:
    return ValueError(
        "X comes from a Dask merge, sort or shuffle, which may order its rows differently each time that it is "
        f"computed, so {name} must be a column of the same Dask frame. {PERSIST}"
    )


def _sorted_part(schema: Schema | None, names: tuple[str, ...], part: Any, *columns: Any) -> _Part:
    for name, column in zip(names, columns, strict=True):
        if not column.index.equals(part.index):
            raise _parted(name)
    values = _values(part, 0, schema)
    companions = {name: label_vector(column).reshape(len(values)) for name, column in zip(names, columns, strict=True)}
    order = _order(values, *companions.values())
    return _Part(values[order], {name: column[order] for name, column in companions.items()})


def _values(part: Any, first_row: int, schema: Schema | None) -> Array:
    if not len(part) and schema is None:
        return np.empty((0, 1 if part.ndim == 1 else part.shape[1]))
    return matrix_of(part, first_row, schema)


def _order(values: Array, *companions: np.ndarray) -> Labels:
    keys = [column.astype(str) if column.dtype == object else column for column in companions]
    return np.lexsort([*keys, *values.T])


def _checked(part: _Part, mark: _Mark) -> _Part:
    if not mark.matches(_Mark.of(part)):
        raise ValueError(f"A partition of X held other rows when Dask computed it again. {PERSIST}")
    return part


@attrs.frozen(eq=False)
class _Visit:
    """Maps a partition's rows, numbered in sorted order, and gives the results back in the partition's order."""

    function: Callable[[Block], Mapped]
    dtype: Any
    width: int | None
    names: Names
    schema: Schema | None
    first_rows: tuple[int, ...]
    wrap: Callable[[np.ndarray, Any], Any]

    def __call__(self, part: Any, number: int) -> Any:
        # The optimiser may cut the frame into more partitions than were counted.
        first_row = self.first_rows[min(number, len(self.first_rows) - 1)]
        values = _values(part, first_row, self.schema)
        order = _order(values)
        rows = LocalRows(values[order], names=self.names, schema=self.schema, first_row=first_row)
        return self.wrap(rows.map(self.function, self.dtype, self.width)[np.argsort(order)], part)


def _visit(part: Any, visit: _Visit, partition_info: Any = None) -> Any:
    return visit(part, partition_info["number"])


def _labelled_like(results: np.ndarray, part: Any) -> Any:
    import pandas as pd

    return (pd.Series if results.ndim == 1 else pd.DataFrame)(results, index=part.index)


def _columns_like(filler: Filler, columns: slice, results: np.ndarray, part: Any) -> Any:
    return filler(results[:, columns], part)
