"""Rows in a Dask array. Chunks stay where they are; functions go to them and sums come back."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import attrs
import dask
import dask.array as da
import numpy as np

from mixframe.basics.aliases import Names
from mixframe.data.rows.block import Block, add_up
from mixframe.data.rows.impossible import Mapped
from mixframe.data.rows.local import LocalRows
from mixframe.data.rows.source import Rows, run_capped, selected
from mixframe.data.rows.threads import one_native_thread
from mixframe.data.tables.row_order import partitions
from mixframe.data.tables.schema import Schema, matrix_of
from mixframe.data.tables.values import unmasked

T = TypeVar("T")

_FAN_IN = 16


def row_chunks(X: Any) -> Any:
    """Return a 2-D numeric Dask array whose chunks are whole rows, of known number."""
    if X.ndim != 2:
        raise ValueError(f"Expected a 2D array, got {X.ndim}D. Reshape one column with X.reshape(-1, 1).")
    if X.dtype.kind not in "fiub":
        raise ValueError(f"X must be numeric, but the Dask array holds {X.dtype}.")
    X = sized(X)
    if 0 in X.shape:
        raise ValueError(f"X has no rows or no columns: its shape is {X.shape}.")
    if isinstance(X._meta, np.ma.MaskedArray):
        X = X.astype(float).map_blocks(unmasked, meta=np.empty((0, 0)))
    return X.rechunk({1: -1})


def table_chunks(table: Any, schema: Schema | None) -> Any:
    """Return a Dask frame or series as a Dask array. Each partition is read as a frame in memory would be."""
    width = len(schema.read) if schema else 1 if table.ndim == 1 else len(table.columns)
    parts, lengths = partitions(table)
    chunks: list[Any] = []
    first_row = 0
    for part, length in zip(parts, lengths, strict=True):
        if length:
            values = dask.delayed(partial(matrix_of, schema=schema))(part, first_row)
            if not chunks:
                values.shape.compute()  # Name a column that is not numeric now, and not in a lazy prediction.
            chunks.append(da.from_delayed(values, (length, width), meta=np.empty((0, 0))))
        first_row += length
    return da.concatenate(chunks) if chunks else da.empty((0, width), chunks=-1)


def array_chunks(X: Any, schema: Schema | None) -> Any:
    """Do `row_chunks`, and keep only the columns of a schema, encoded."""
    X = row_chunks(X)
    if schema is None or schema.leaves_as_is(X):
        return X
    return X.map_blocks(schema.encode, chunks=(X.chunks[0], (len(schema.read),)), meta=np.empty((0, 0)))


def sized(array: Any) -> Any:
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


@attrs.frozen(eq=False, slots=False)
class DaskRows(Rows):
    @cached_property
    def _columns(self) -> list[Any]:
        """The weights and classes, cut like X. Holding them here keeps them on the workers."""
        return [_aligned(column, self.X.chunks[0]) for column in (self.weights, self.classes)]

    @cached_property
    def _chunks(self) -> list[tuple[Any, ...]]:
        sizes = self.X.chunks[0]
        columns = [[None] * len(sizes) if column is None else column.to_delayed() for column in self._columns]
        first_rows = np.cumsum((0, *sizes[:-1])).tolist()
        return list(zip(self.X.to_delayed().ravel(), *columns, first_rows, strict=True))

    def _sum(self, function: Callable[[Block], Any]) -> Any:
        visit = dask.delayed(partial(_reduce_chunk, function, self.keep, self.schema), name="mixframe-rows", pure=False)
        parts = [visit(*chunk) for chunk in self._chunks]
        while len(parts) > 1:
            parts = [dask.delayed(add_up)(parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
        return parts[0]

    def reduce(self, function: Callable[[Block], Any]) -> Any:
        return self._sum(function).compute(optimize_graph=False)

    def map(self, function: Callable[[Block], Mapped], dtype: Any, width: int | None = None) -> Any:
        visit = _MapChunk(function, dtype, width, self.names, self.schema)
        if width is None:
            return self.X.map_blocks(visit, drop_axis=1, meta=np.empty(0, dtype))
        return self.X.map_blocks(visit, chunks=(self.X.chunks[0], (width,)), meta=np.empty((0, 0), dtype))

    def gather(self, select: Callable[[Block], Block]) -> Any:
        return dask.delayed(Block.join)(self._sum(partial(selected, select))).persist()

    def run(self, jobs: Sequence[Callable[[Block], T]], gathered: Any, brief: bool = False) -> Iterable[T]:
        return dask.compute(*(dask.delayed(partial(run_capped, job))(gathered) for job in jobs))


def _aligned(column: Any, sizes: tuple[int, ...]) -> Any:
    if isinstance(column, np.ndarray):
        return da.from_array(column, (sizes,), name=False).persist()  # Send it once, and not in every pass.
    return None if column is None else column.rechunk((sizes,))


def _reduce_chunk(function: Any, keep: Any, schema: Any, X: Any, weights: Any, classes: Any, first_row: int) -> Any:
    with one_native_thread():
        return LocalRows(X, weights, classes, keep=keep, schema=schema, first_row=first_row).reduce(function)


@attrs.frozen(eq=False)
class _MapChunk:
    function: Callable[[Block], Mapped]
    dtype: Any
    width: int | None
    names: Names
    schema: Schema | None

    def __call__(self, X: np.ndarray, block_info: Any = None) -> np.ndarray:
        rows = LocalRows(X, names=self.names, schema=self.schema, first_row=block_info[0]["array-location"][0][0])
        return rows.map(self.function, self.dtype, self.width)
