"""A table of any kind, seen through an excerpt in memory and the range of its columns."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from narwhals.dependencies import is_pandas_like_dataframe, is_pandas_like_series

from mixframe.basics.aliases import Array, Labels
from mixframe.data.tables.frames import as_frame, is_arrow_table, is_dask_table
from mixframe.data.tables.headings import columns_of, each_part, numbers_of
from mixframe.data.tables.row_order import is_on_dask, partitions
from mixframe.data.tables.sliced import SlicedMatrix
from mixframe.data.tables.values import is_from


def rows_at(table: Any, index: Labels) -> Any:
    """Return the rows with these rising numbers, in memory. A frame keeps its names and types."""
    if is_dask_table(table):
        return _rows_of_partitions(table, index)
    if is_on_dask(table):
        return table[index].compute()
    if is_pandas_like_dataframe(table) or is_pandas_like_series(table):
        return table.iloc[index]
    if is_arrow_table(table) or is_from(table, "pyarrow", "Array") or is_from(table, "pyarrow", "ChunkedArray"):
        return table.take(index)
    if as_frame(table) is not None or isinstance(table, np.ndarray):
        return table[index]
    return SlicedMatrix(table)[index]


def _rows_of_partitions(table: Any, index: Labels) -> Any:
    import dask
    import pandas as pd

    parts, lengths = partitions(table)
    ends = np.cumsum(lengths)
    shares = np.split(index, np.searchsorted(index, ends[:-1]))
    firsts = ends - lengths
    return pd.concat(dask.compute(*(p.iloc[own - first] for p, own, first in zip(parts, shares, firsts, strict=True))))


def ranges_of(table: Any, positions: Sequence[int]) -> Array:
    """Return each of these numeric columns' least value, and whether all its values are whole: shape (2, k)."""
    return np.min(each_part(table, partial(_ranges_in, positions)), axis=0)


def _ranges_in(positions: Sequence[int], part: Any) -> Array:
    columns, ranges = columns_of(part), np.empty((2, len(positions)))
    for k, j in enumerate(positions):
        numbers = numbers_of(columns[j])
        x = np.empty(0) if isinstance(numbers, str) else numbers[np.isfinite(numbers)]
        ranges[:, k] = x.min(initial=np.inf), (x == np.rint(x)).all()
    return ranges
