"""Give a table back with its gaps filled, and with every other value as it was."""

import json
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.tables.column_types import built, is_decimal, range_of, type_of
from mixframe.data.tables.decoding import first_built, fitted_type, plain_values
from mixframe.data.tables.frames import arrow_data_columns, is_arrow_table, is_dask_table, is_series
from mixframe.data.tables.headings import Heading, as_table, distinct_values, headings_of, is_gap, values_of
from mixframe.data.tables.matching import places_among
from mixframe.data.tables.row_order import partitions
from mixframe.data.tables.schema import Column, Schema, library_of
from mixframe.data.tables.stretches import columns_of, each_part
from mixframe.data.tables.values import is_from, unmasked

_EXACT_INTEGERS = 2**53


class Contents(NamedTuple):
    """What is true of a whole column."""

    has_values: bool
    has_gaps: bool
    has_decimals: bool
    has_long_integers: bool

    @classmethod
    def of(cls, column: Any) -> "Contents":
        gaps, dtype = _gaps(column), type_of(column.to_native())
        values = [] if column.dtype.is_float() else distinct_values(column)[0]
        has_decimals = is_decimal(dtype) or any(isinstance(value, Decimal) for value in values)
        is_long = any(isinstance(value, int) and abs(value) > _EXACT_INTEGERS for value in values)
        return cls(not gaps.all(), bool(gaps.any()), has_decimals, is_long)


class Target(NamedTuple):
    """How one column of a frame is written: with which type, as what kind of number, and how its levels are spelled."""

    column: Column
    dtype: Any
    holds: str
    has_decimals: bool = False
    spell: Callable[[Any], Any] | None = None


@attrs.frozen(eq=False)
class Filler:
    """Fills the parts of one table. Types are settled for the whole of it, so that all parts agree.

    Without a schema, the model takes all columns as numbers, and they become floats unless that would change a value.
    """

    schema: Schema | None
    library: str | None
    targets: dict[int, Target]
    """By their places among the model's columns."""

    @classmethod
    def of(cls, X: Any, schema: Schema | None) -> "Filler":
        part = X._meta if is_dask_table(X) else X
        if (library := library_of(part)) is None:
            return cls(schema, None, {})
        headings, given, targets = headings_of(X), columns_of(part), {}
        columns = schema.located_in(X).columns if schema else [Column(*heading[:3]) for heading in headings]
        # Floats stay floats, and so need no look at their values.
        looked = [own.position for own in columns if schema or not given[own.position].dtype.is_float()]
        found = each_part(X, partial(_contents, looked)) if looked else []
        contents = {j: Contents(*np.any(own, axis=0).tolist()) for j, *own in zip(looked, *found, strict=True)}
        for k, column in enumerate(columns):
            own, heading = contents.get(column.position), headings[column.position]
            dtype = type_of(given[column.position].to_native())
            if own is None or not (schema or own.has_decimals or own.has_long_integers):
                targets[k] = Target(column, None, "plain")
            elif own.has_gaps:
                targets[k] = _target(column, heading, own, dtype, library)
        return cls(schema, library, targets)

    def __call__(self, numbers: Array, part: Any) -> Any:
        """Return a table in memory with its gaps filled from the model's numbers for its rows."""
        if self.library is None:
            return numbers if self.schema is None else _filled_matrix(self.schema, numbers, as_table(part))
        given, new = columns_of(part), {}
        for k, target in self.targets.items():
            j, values = target.column.position, np.ascontiguousarray(numbers[:, k], dtype=float)
            is_plain = target.holds == "plain"
            new[j] = built(self.library, values) if is_plain else _filled(given[j], values, target, self.library)
        return _with_columns(part, new)


def table_like(values: Any, X: Any, filler: Filler) -> Any:
    """Fill any table from its rows' numbers, of shape (n, p). What is on Dask stays there, and stays lazy."""
    if not is_dask_table(X) and not is_from(X, "dask.array", "Array"):
        return filler(np.asarray(values, dtype=float), X)
    import dask.array

    if not is_dask_table(X):
        if filler.schema is None:
            return dask.array.asarray(values)
        X = X.astype(float).rechunk({1: -1})
        return dask.array.blockwise(filler, "ik", values, "ij", X, "ik", concatenate=True, meta=np.empty((0, 0)))
    import dask.dataframe

    parts, lengths = partitions(X)
    blocks = dask.array.asarray(values).rechunk((lengths, -1)).to_delayed().ravel()
    with dask.config.set({"dataframe.convert-string": False}):  # Dask would turn any objects into text.
        return dask.dataframe.from_delayed(
            list(map(dask.delayed(filler.__call__), blocks, parts)),
            meta=filler(np.empty((0, values.shape[1])), X._meta),
            divisions=X.divisions if X.known_divisions and X.npartitions == len(parts) else None,
            verify_meta=False,  # A part whose type cannot hold its new values gets a wider one.
        )


def _contents(positions: list[int], part: Any) -> list[Contents]:
    columns = columns_of(part)
    return [Contents.of(columns[j]) for j in positions]


def _gaps(column: Any) -> np.ndarray:
    """A level that the model does not know is no gap, and stays."""
    if column.dtype.kind == "f" if isinstance(column, np.ndarray) else column.dtype.is_float():
        return np.isnan(np.asarray(column, dtype=float))
    values, positions = distinct_values(column)
    return np.array([is_gap(value) for value in values], dtype=bool)[positions]


def _target(column: Column, heading: Heading, contents: Contents, dtype: Any, library: str) -> Target:
    """A column keeps its type if that can hold the model's values. One of nothing but gaps has only a stand-in."""
    holds = heading.holds if contents.has_values else column.holds
    says_nothing = str(dtype).lower() in ("null", "object") or (heading.holds == "float" and column.levels)
    if not contents.has_values and (says_nothing or heading.holds != column.holds):
        dtype = fitted_type(column, library)
    target = Target(column, dtype, holds, contents.has_decimals or is_decimal(dtype))
    if not column.levels:
        return target
    spellings: tuple[Any, ...] = (None, str, float, _as_integer) if contents.has_values else (None,)
    for spell in spellings:
        with suppress(Exception):  # Each library has its own errors for a value that a type cannot hold.
            trial = built(library, list(map(spell, column.levels) if spell else column.levels), dtype)
            places = places_among(column.levels, values_of(columns_of(trial)[0]))
            if places.tolist() == list(range(len(column.levels))):
                return target._replace(spell=spell)
    return target._replace(dtype=None)


def _as_integer(level: Any) -> int:
    return int(float(level))


def _filled(given: Any, numbers: Array, target: Target, library: str) -> Any:
    gaps, (lower, upper) = _gaps(given), range_of(target.dtype)
    fills = target.column.decode(numbers[gaps], target.holds)
    if fills.dtype == float and given.dtype.is_float() and not target.has_decimals:
        values = np.array(given.to_numpy(), dtype=float)
        values[gaps] = fills
        return first_built(library, (values, target.dtype), (values, None))
    fits = fills.dtype == object or ((fills >= lower) & (fills <= upper)).all()
    new = plain_values(fills, target.has_decimals, target.dtype)
    whole, new = values_of(given), new.tolist() if isinstance(new, np.ndarray) else new
    if levels := target.column.levels:
        # A level is written as the column's own rows have it.
        seen = distinct_values(given)[0]
        own = {levels[k]: value for k, value in zip(places_among(levels, seen).tolist(), seen, strict=True) if k >= 0}
        new = [own.get(level, target.spell(level) if target.spell else level) for level in new]
    for row, value in zip(np.flatnonzero(gaps).tolist(), new, strict=True):
        whole[row] = value
    choices = [(whole, target.dtype)] * bool(fits) + [(whole, None), (list(map(str, whole)), None)]
    return first_built(library, *choices)


def _filled_matrix(schema: Schema, numbers: Array, table: Any) -> np.ndarray:
    matrix, fills = unmasked(table[:]), {}
    headings = headings_of(matrix)
    for column, own in zip(schema.located_in(matrix).columns, numbers.T, strict=True):
        if (gaps := _gaps(matrix[:, column.position])).any():
            holds = column.holds if gaps.all() else headings[column.position].holds
            fills[column.position] = gaps, column.decode(own[gaps], holds)
    is_text = any(not isinstance(value, int | float) for _, values in fills.values() for value in values.tolist())
    result = matrix.astype(object if is_text else matrix.dtype)
    for j, (gaps, values) in fills.items():
        result[gaps, j] = values
    return result


def _with_columns(table: Any, new: dict[int, Any]) -> Any:
    """Return a copy of a frame or series, with the columns at some positions replaced. Its names may repeat."""
    if is_arrow_table(table):
        return _arrow_with_columns(table, new)
    if is_from(table, "polars", "DataFrame"):
        return table.with_columns([column.alias(table.columns[j]) for j, column in new.items()])
    if is_from(table, "polars", "Series"):
        return new.get(0, table).alias(table.name)
    if not hasattr(table, "iloc"):
        return new[0].combine_chunks() if new and is_from(table, "pyarrow", "Array") else new.get(0, table)
    if is_series(table):
        return new[0].set_axis(table.index).rename(table.name) if new else table.copy()
    columns = {j: new[j] if j in new else table.iloc[:, j].reset_index(drop=True) for j in range(table.shape[1])}
    result = type(table)(columns).set_axis(table.index).set_axis(table.columns, axis=1)
    return result.__finalize__(table)


def _arrow_with_columns(table: Any, new: dict[int, Any]) -> Any:
    positions, changed = arrow_data_columns(table), set()
    for j, column in new.items():
        field = table.schema.field(positions[j])
        changed |= {field.name} if column.type != field.type else set()
        values = column.combine_chunks() if is_from(table, "pyarrow", "RecordBatch") else column
        table = table.set_column(positions[j], field.with_type(column.type), values)
    if not (changed and (description := table.schema.pandas_metadata)):
        return table
    # Otherwise `to_pandas` would cast the new values to the types that the columns had.
    for entry in (entry for entry in description["columns"] if entry.get("field_name") in changed):
        entry.update(pandas_type="object", numpy_type="object", metadata=None)
    return table.replace_schema_metadata({**table.schema.metadata, b"pandas": json.dumps(description).encode()})
