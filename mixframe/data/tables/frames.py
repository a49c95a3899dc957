"""Data frames and series of any library, read through Narwhals."""

import re
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_into_series, is_pandas_like_dataframe

from mixframe.basics.aliases import Array, Names
from mixframe.data.tables.values import DATES, as_numbers, comma_hint, is_from

_ROWS_FOR_A_HINT = 1000
_JOINED_CELLS = re.compile(r"\d[;\t][-+]?\d")


def is_arrow_table(X: Any) -> bool:
    return is_from(X, "pyarrow", "Table") or is_from(X, "pyarrow", "RecordBatch")


def is_dask_table(X: Any) -> bool:
    return is_from(X, "dask.dataframe", "DataFrame") or is_from(X, "dask.dataframe", "Series")


def is_series(X: Any) -> bool:
    return is_into_series(X) or is_from(X, "pyarrow", "Array") or is_from(X, "dask.dataframe", "Series")


def arrow_data_columns(table: Any) -> list[int]:
    """Return the positions of an Arrow table's columns, without those that store a pandas index."""
    index = (table.schema.pandas_metadata or {}).get("index_columns", ())
    return [j for j, name in enumerate(table.schema.names) if name not in index]


def column_names(X: Any) -> Names:
    if is_series(X):
        name = getattr(X, "name", None)
        return (str(name),) if name is not None and str(name) else None
    if is_arrow_table(X):
        names = X.schema.names
        return tuple(names[j] for j in arrow_data_columns(X)) or None
    return tuple(map(str, getattr(X, "columns", ()))) or None


def as_frame(X: Any) -> nw.DataFrame[Any] | None:
    """Return a frame or series in memory as a Narwhals frame, and None for anything else.

    Narwhals needs names that are distinct, so its columns may be numbered: ask `column_names` for the user's.
    """
    if isinstance(X, np.ndarray | list | tuple):
        return None
    if is_arrow_table(X):
        import pyarrow

        X = pyarrow.table({str(j): X.column(j) for j in arrow_data_columns(X)})
    elif is_from(X, "pyarrow", "Array"):
        import pyarrow

        X = pyarrow.chunked_array([X])
    elif is_pandas_like_dataframe(X):
        X = X.copy(deep=False)
        X.columns = [str(j) for j in range(X.shape[1])]
    table = nw.from_native(X, pass_through=True, allow_series=True)
    if isinstance(table, nw.LazyFrame):
        raise TypeError(f"A {type(X).__name__} is a query, and holds no rows yet. Collect it into a data frame first.")
    if isinstance(table, nw.Series):
        return table.alias("0").to_frame()
    return table if isinstance(table, nw.DataFrame) else None


def require_split_cells(X: Any) -> None:
    """Refuse what pandas makes of "a;b" over "3,6;79,5": one column holding 5, with the rest as its index."""
    if not is_pandas_like_dataframe(X) or X.shape[1] != 1 or not len(X):
        return
    name, first = str(X.columns[0]), X.index[0]
    levels = first if isinstance(first, tuple) else (first,)
    if (";" in name or "\t" in name) and any(isinstance(text, str) and _JOINED_CELLS.search(text) for text in levels):
        raise ValueError(
            f"X has the single column {name!r}, and parts of its numbers are in the index ({first!r}). The file was "
            "split at its decimal commas: read it again with its own separator and decimal=','."
        )


def wraps_numpy_numbers(X: Any) -> bool:
    """Say whether X is a pandas frame that needs no conversion. Going column by column would copy it, slowly."""
    return is_from(X, "pandas", "DataFrame") and all(isinstance(t, np.dtype) and t.kind in "fiu" for t in set(X.dtypes))


def _is_plain_number(dtype: Any) -> bool:
    return dtype.is_float() or (dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128))


def column_numbers(column: Any, first_row: int = 0) -> Array | str:
    """Return a column as floats, with NaN for nulls, or say what it holds instead."""
    dtype = column.dtype
    if _is_plain_number(dtype):
        return np.asarray(column.to_numpy(), dtype=float)
    if dtype == nw.Boolean:
        return np.asarray(column.cast(nw.Float64).to_numpy(), dtype=float)
    if dtype in (nw.Categorical, nw.Enum):
        return "is categorical" + comma_hint(column.head(_ROWS_FOR_A_HINT).to_list())
    if dtype.is_temporal():
        return DATES
    if dtype.is_nested():
        return f"holds nested values ({dtype})"
    try:
        return as_numbers(column.to_list(), first_row)
    except TypeError as error:
        return f"holds values that are not numbers ({error})"


def column_values(column: nw.Series[Any]) -> np.ndarray:
    """Return a column of any type as an array in which a null is NaN, NaT or None, and nothing else changes."""
    dtype = column.dtype
    has_own_null = dtype.is_float() or (dtype in (nw.Datetime, nw.Duration) and not getattr(dtype, "time_zone", None))
    converts_whole = _is_plain_number(dtype) or dtype in (nw.Boolean, nw.Date)
    if has_own_null or (converts_whole and not column.null_count()):
        return column.to_numpy()
    values = column.to_list()
    if dtype in (nw.Categorical, nw.Enum) and set(map(type, values)) in ({int}, {float}, {bool}):
        return np.array(values)
    return np.fromiter(values, dtype=object, count=len(values))


def holds_objects(column: nw.Series[Any]) -> bool:
    """Say whether a column is one of pandas' Python objects. Narwhals guesses the type of those from the first rows."""
    dtype = getattr(column.to_native(), "dtype", None)
    return isinstance(dtype, np.dtype) and dtype.kind == "O"
