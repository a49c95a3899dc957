"""An excerpt in memory of a table of any kind."""

from typing import Any

import numpy as np
from narwhals.dependencies import is_pandas_like_dataframe, is_pandas_like_series

from mixframe.basics.aliases import Labels
from mixframe.data.tables.frames import as_frame, is_arrow_table, is_dask_table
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
        return table if len(index) == len(table) else _arrow_rows(table, index)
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


def _arrow_rows(table: Any, index: Labels) -> Any:
    """Arrow has no `take` for some types, such as views of strings, but it can slice and join any."""
    import pyarrow

    try:
        return table.take(index)
    except pyarrow.ArrowNotImplementedError:
        rows = [table.slice(row, 1) for row in index.tolist()]
    if isinstance(table, pyarrow.Table):
        return pyarrow.concat_tables(rows).combine_chunks()
    if isinstance(table, pyarrow.RecordBatch):
        return pyarrow.Table.from_batches(rows).combine_chunks()
    return pyarrow.chunked_array([chunk for row in rows for chunk in getattr(row, "chunks", [row])])
