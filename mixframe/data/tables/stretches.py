"""Visit the columns of a table of any kind, a stretch of rows at a time and where the rows are."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.tables.frames import as_frame, is_dask_table
from mixframe.data.tables.row_order import is_on_dask, partitions
from mixframe.data.tables.values import unmasked

ROWS_AT_ONCE = 65_536
_FAN_IN = 16


def columns_of(part: Any) -> list[Any]:
    """Return the columns of a table in memory, as Narwhals series or as vectors."""
    frame = as_frame(part)
    return list(unmasked(part).T if frame is None else frame.iter_columns())


def slices_of(table: Any) -> Iterator[Any]:
    """Cut a matrix into parts that fit in memory. A frame is there already."""
    if as_frame(table) is not None:
        yield table
    else:
        yield from (table[first : first + ROWS_AT_ONCE] for first in range(0, table.shape[0], ROWS_AT_ONCE))


def each_part(table: Any, function: Callable[[Any], Any]) -> Sequence[Any]:
    """Apply a function to every part of a table, where that part is."""
    if not is_on_dask(table):
        return list(map(function, slices_of(table)))
    import dask

    parts = table.to_delayed() if is_dask_table(table) else table.rechunk({1: -1}).to_delayed().ravel()
    return dask.compute(*map(dask.delayed(function), parts))


def each_stretch(table: Any, weights: Array | None, function: Callable[[list[Any], Array], Any]) -> Any:
    """Add up a function of the columns and weights of some rows, over all the rows of a table."""
    if not is_on_dask(table):
        return _sum_of_stretches(function, table, weights)
    import dask

    if is_dask_table(table):
        parts, lengths = partitions(table) if weights is not None else (table.to_delayed(), (0,) * table.npartitions)
    else:
        parts, lengths = (table := table.rechunk({1: -1})).to_delayed().ravel(), table.chunks[0]
    shares = [None] * len(parts) if weights is None else np.split(weights, np.cumsum(lengths)[:-1])
    sums = [
        dask.delayed(partial(_sum_of_stretches, function))(part, own) for part, own in zip(parts, shares, strict=True)
    ]
    while len(sums) > 1:
        sums = [dask.delayed(_added)(sums[k : k + _FAN_IN]) for k in range(0, len(sums), _FAN_IN)]
    return sums[0].compute()


def _sum_of_stretches(function: Callable[[list[Any], Array], Any], table: Any, weights: Array | None) -> Any:
    whole, total = None if as_frame(table) is None else columns_of(table), None
    for first in range(0, len(table), ROWS_AT_ONCE):
        span = slice(first, first + ROWS_AT_ONCE)
        columns = columns_of(table[span]) if whole is None else [column[span] for column in whole]
        total = _added([total, function(columns, np.ones(len(columns[0])) if weights is None else weights[span])])
    return total


def _added(parts: list[Any]) -> Any:
    found = [part for part in parts if part is not None]
    return sum(found[1:], found[0]) if found else None
