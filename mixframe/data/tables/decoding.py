"""Turn a model's numbers back into tables with the user's own types and levels."""

import importlib
from typing import Any

import numpy as np
from narwhals.dependencies import is_pandas_like_dataframe, is_pandas_like_series

from mixframe.basics.aliases import Array
from mixframe.data.tables.conversion import name_columns
from mixframe.data.tables.frames import arrow_data_columns, as_frame, column_names, is_arrow_table, is_dask_table
from mixframe.data.tables.headings import distinct_values, headings_of, is_gap, numbers_of, values_of
from mixframe.data.tables.schema import Column, Schema
from mixframe.data.tables.stretches import columns_of
from mixframe.data.tables.values import is_from, unmasked

_DTYPES = {"float": float, "integer": np.int64, "boolean": bool}
_ENOUGH_FOR_A_SIGN = 20
"""With fewer values, a column may lack negative ones by chance."""


def new_table(schema: Schema, numbers: Array) -> Any:
    """Return rows in the kind of table that the model was fitted to, with the columns that it uses."""
    columns = [column.decode(own, column.holds) for column, own in zip(schema.columns, numbers.T, strict=True)]
    if schema.library is None:
        is_numeric = all(isinstance(level, int | float) for column in schema.columns for level in column.levels)
        dtype = np.result_type(*(_DTYPES.get(column.holds, float) for column in schema.columns))
        return np.array(columns, dtype=dtype if is_numeric else object).T
    library, build = importlib.import_module(schema.library), _BUILDERS[schema.library]
    typed = [
        build(library, column, _plain(column, values)) for column, values in zip(schema.columns, columns, strict=True)
    ]
    names = list(schema.names or map(str, range(len(columns))))
    if schema.library == "pandas":
        return library.concat(typed, axis=1).set_axis(names, axis=1)
    return (
        library.DataFrame(dict(zip(names, typed, strict=True)))
        if schema.library == "polars"
        else library.table(typed, names)
    )


def _plain(column: Column, values: np.ndarray) -> Any:
    """Return numbers as an array of the column's type, and anything else as a list."""
    dtype = _DTYPES.get(column.holds)
    return values.astype(dtype) if dtype else values.tolist()


def _pandas_column(pandas: Any, column: Column, values: Any) -> Any:
    if column.holds in ("category", "ordered"):
        values = pandas.Categorical(values, list(column.levels), ordered=column.holds == "ordered")
    return pandas.Series(values)


def _polars_column(polars: Any, column: Column, values: Any) -> Any:
    dtype = (
        polars.Enum(column.levels) if column.holds == "ordered" else {"category": polars.Categorical}.get(column.holds)
    )
    return polars.Series(values, dtype=dtype)


def _arrow_column(pyarrow: Any, column: Column, values: Any) -> Any:
    return pyarrow.array(values).dictionary_encode() if column.holds == "category" else pyarrow.array(values)


_BUILDERS = {"pandas": _pandas_column, "polars": _polars_column, "pyarrow": _arrow_column}


def with_gaps_filled(schema: Schema, numbers: Array, table: Any) -> Any:
    """Return a copy of a table in memory, with the gaps in the model's columns filled from `numbers`.

    Every other value stays as it is, and so does a level that the model does not know.
    """
    table = table if as_frame(table) is not None else unmasked(table[:])
    given, headings = columns_of(table), headings_of(table)
    fills = {}
    for column, own in zip(schema.located_in(table).columns, numbers.T, strict=True):
        values, positions = distinct_values(given[column.position])
        gaps = np.array([is_gap(value) for value in values], dtype=bool)[positions]
        if gaps.any():
            holds = column.holds if gaps.all() else headings[column.position].holds
            fills[column.position] = gaps, column.decode(own[gaps], holds)
    if as_frame(table) is None:
        return _filled_matrix(table, fills)
    if is_pandas_like_dataframe(table):
        result = table.copy()
        for j, fill in fills.items():
            result.isetitem(j, _filled_pandas(table.iloc[:, j], *fill))
        return result
    if is_pandas_like_series(table):
        return _filled_pandas(table, *fills[0]) if fills else table.copy()
    new = {j: _filled_list(values_of(given[j]), *fill) for j, fill in fills.items()}
    if is_arrow_table(table):
        for j, values in new.items():
            k = arrow_data_columns(table)[j]
            table = table.set_column(k, table.schema.names[k], _like(table.column(k), values))
        return table
    if is_from(table, "polars", "DataFrame"):
        return table.with_columns([_like(table.to_series(j), values) for j, values in new.items()])
    return _like(table, new[0]) if new else table


def _filled_matrix(matrix: np.ndarray, fills: dict[int, tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    is_text = any(not isinstance(value, int | float) for _, values in fills.values() for value in values.tolist())
    result = matrix.astype(object if is_text else matrix.dtype)
    for j, (gaps, values) in fills.items():
        result[gaps, j] = values
    return result


def _filled_list(column: list[Any], gaps: np.ndarray, values: np.ndarray) -> list[Any]:
    for row, value in zip(np.flatnonzero(gaps).tolist(), values.tolist(), strict=True):
        column[row] = value
    return column


def _filled_pandas(series: Any, gaps: np.ndarray, values: np.ndarray) -> Any:
    dtype = series.dtype
    if is_from(dtype, "pandas", "CategoricalDtype"):
        dtype = series.cat.add_categories([v for v in dict.fromkeys(values) if v not in dtype.categories]).dtype
    result = series.astype(object)
    result[gaps] = values
    try:
        return result.astype(dtype)
    except (TypeError, ValueError, OverflowError):
        return (
            result.infer_objects()
        )  # A column of nothing but gaps has no type of its own, and a narrow one may overflow.


def _like(column: Any, values: list[Any]) -> Any:
    """Return values as a polars or Arrow column of the given one's kind, and of its type if that can hold them."""
    if is_from(column, "polars", "Series"):
        series = type(column)(column.name, values, strict=False)
        cast = series.cast(column.dtype, strict=False)
        return series if cast.null_count() > series.null_count() else cast
    import pyarrow

    try:
        array = pyarrow.array(values, column.type)
    except (pyarrow.ArrowException, OverflowError):
        array = pyarrow.array(values)
    return pyarrow.chunked_array([array]) if isinstance(column, pyarrow.ChunkedArray) else array


def impossible_values_note(X: Any, completions: list[Any]) -> str | None:
    """Name the columns of a frame in memory that were filled with values that their type or their sign rules out."""
    if is_dask_table(X) or as_frame(X) is None:
        return None
    found: dict[str, list[int]] = {"fractions": [], "negative values": []}
    filled = [columns_of(completion) for completion in completions]
    for heading, column in zip(headings_of(X), columns_of(X), strict=True):
        if heading.holds not in ("float", "integer", "boolean") or isinstance(given := numbers_of(column), str):
            continue
        if np.isnan(given).all() or not np.isnan(given).any():
            continue
        new = np.array([numbers_of(own[heading.position]) for own in filled])[:, np.isnan(given)]
        if heading.holds != "float" and (new % 1 > 0).any():
            found["fractions"].append(heading.position)
        if (new < 0).any() and not (given < 0).any() and np.count_nonzero(given >= 0) >= _ENOUGH_FOR_A_SIGN:
            found["negative values"].append(heading.position)
    faults = [f"{what} in {name_columns(own, column_names(X))}" for what, own in found.items() if own]
    return (
        None
        if not faults
        else (
            f"impute gave {' and '.join(faults)}, where X has none. For possible values, model whole numbers and "
            "categories with mixframe.Columns, and amounts with mixframe.Transformed(family, 'log')."
        )
    )
