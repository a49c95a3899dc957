"""Turn a model's numbers into new rows of the kind of table that it was fitted to."""

import datetime
import importlib
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.tables.column_types import as_decimals, built, is_decimal, range_of, revived, spelled, type_of
from mixframe.data.tables.frames import as_frame, is_dask_table
from mixframe.data.tables.schema import Column, Schema
from mixframe.data.tables.stretches import columns_of

_DTYPES = {"float": float, "integer": np.int64, "boolean": bool}


def with_types(schema: Schema, table: Any) -> Schema:
    """Record what new rows need to be joined to a frame: its columns' types, and their labels."""
    part = table._meta if is_dask_table(table) else table
    if as_frame(part) is None:
        return schema
    given, columns = columns_of(part), []
    labels = list(part.columns) if schema.library == "pandas" and part.ndim == 2 else [None] * len(given)
    for column in schema.columns:
        stored = spelled(type_of(given[column.position].to_native()))
        if stored[:1] == ("category",) and not set(column.levels) <= set(stored[1]):
            stored = ()  # Dask may not know a column's levels.
        label = labels[column.position]
        is_kept = not isinstance(label, str) and _is_plain(label)
        columns.append(attrs.evolve(column, stored=stored, label=label if is_kept else None))
    return attrs.evolve(schema, columns=tuple(columns))


def _is_plain(label: Any) -> bool:
    if isinstance(label, tuple):
        return all(map(_is_plain, label))
    return isinstance(label, str | int | float | datetime.date) and label == label


def new_table(schema: Schema, numbers: Array) -> Any:
    """Return rows with the columns that the model uses. A number beyond the range of its type gets the nearest."""
    pairs = list(zip(schema.columns, numbers.T, strict=True))
    if schema.library is None:
        is_numeric = all(isinstance(level, int | float) for column in schema.columns for level in column.levels)
        dtype = np.result_type(*(_DTYPES.get(column.holds, float) for column in schema.columns))
        return np.array([own.decode(values, own.holds) for own, values in pairs], dtype if is_numeric else object).T
    library, columns = importlib.import_module(schema.library), []
    for column, values in pairs:
        dtype = fitted_type(column, schema.library)
        values = column.decode(values if column.levels else values.clip(*range_of(dtype)), column.holds)
        columns.append(
            first_built(
                schema.library, (plain_values(values, is_decimal(dtype), dtype), dtype), (values.tolist(), None)
            )
        )
    names = list(schema.names or map(str, range(len(columns))))
    if schema.library == "pandas":
        labels = [name if own.label is None else own.label for name, own in zip(names, schema.columns, strict=True)]
        return library.concat(columns, axis=1).set_axis(library.Index(labels), axis=1)
    if schema.library == "polars":
        return library.DataFrame(dict(zip(names, columns, strict=True)))
    return library.table(columns, names)


def fitted_type(column: Column, library: str) -> Any:
    """Return the type that a column had in the fit. Files before version 4 know only what it held."""
    if column.stored:
        return revived(column.stored, library)
    if column.holds not in ("category", "ordered"):
        return None
    if library == "pandas":
        return revived(("category", column.levels, (), column.holds == "ordered"), library)
    if library == "polars":
        return revived(
            ("polars", "Enum", column.levels) if column.holds == "ordered" else ("polars", "Categorical"), library
        )
    return revived(("dictionary", ("arrow", "int32"), ("arrow", "string"), False), library)


def plain_values(values: np.ndarray, are_decimals: bool, dtype: Any) -> Any:
    """Return decoded values as a library takes them: numbers as an array, and anything else as a list."""
    if values.dtype == object:
        return values.tolist()
    return as_decimals(values, dtype) if are_decimals else values


def first_built(library: str, *choices: tuple[Any, Any]) -> Any:
    """Return a column from the first pair of values and type that the library accepts."""
    for values, dtype in choices[:-1]:
        with suppress(Exception):  # Each library has its own errors for a value that a type cannot hold.
            return built(library, values, dtype)
    return built(library, *choices[-1])
