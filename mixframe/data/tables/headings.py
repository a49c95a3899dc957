"""The columns of a table of any kind: their names, what they hold, and the levels of those that are categories."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.tables.conversion import numeric_matrix
from mixframe.data.tables.frames import as_frame, column_names, column_numbers, is_dask_table, require_split_cells
from mixframe.data.tables.levels import MOST_LEVELS, Levels, is_own_code
from mixframe.data.tables.row_order import is_on_dask
from mixframe.data.tables.sliced import SlicedMatrix, needs_slicing
from mixframe.data.tables.values import as_numbers, is_from, is_null, unmasked

CATEGORIES = ("text", "boolean", "category", "ordered")
TYPES = ("float", "integer", *CATEGORIES, "other")

_ROWS_AT_ONCE = 65_536


class Heading(NamedTuple):
    """A column of the user's table. `holds` is one of `TYPES`; `order` has the levels that its type declares."""

    position: int
    name: str | None
    holds: str
    order: Levels = ()

    def __str__(self) -> str:
        return f"column {self.position if self.name is None else repr(self.name)}"


def as_table(X: Any) -> Any:
    """Return a frame, a series or a matrix, in which text is still text. Nothing on disk or on Dask is read."""
    if is_on_dask(X) or isinstance(X, SlicedMatrix) or needs_slicing(X) or as_frame(X) is not None:
        require_split_cells(X)
        return X
    cells = np.array(X, dtype=object) if isinstance(X, list | tuple) else X
    if isinstance(cells, np.ndarray) and cells.ndim == 2 and cells.size and cells.dtype.kind in "OUST":
        return unmasked(cells)
    return numeric_matrix(X)


def columns_of(part: Any) -> list[Any]:
    """Return the columns of a table in memory, as Narwhals series or as vectors."""
    frame = as_frame(part)
    return list(unmasked(part).T if frame is None else frame.iter_columns())


def headings_of(table: Any) -> list[Heading]:
    names, part = column_names(table), table._meta if is_dask_table(table) else table
    if as_frame(part) is None and part.dtype.kind in "fiub":
        width = part.shape[1] if part.ndim == 2 else 1
        return [Heading(j, None, _NUMPY_TYPES[part.dtype.kind]) for j in range(width)]
    return [Heading(j, names[j] if names else None, *_contents(c)) for j, c in enumerate(columns_of(part))]


_NUMPY_TYPES = {"f": "float", "i": "integer", "u": "integer", "b": "boolean"}


def _contents(column: Any) -> tuple[str, Levels]:
    if isinstance(column, np.ndarray) or column.dtype in (nw.Object, nw.Unknown):
        return _type_of_objects(values_of(column)), ()
    dtype, native = column.dtype, column.to_native()
    if is_from(getattr(native, "dtype", None), "pandas", "CategoricalDtype"):
        return "ordered" if native.dtype.ordered else "category", tuple(native.dtype.categories.tolist())
    if dtype == nw.Enum:
        return "ordered", tuple(dtype.categories)
    if dtype.is_numeric():
        return "integer" if dtype.is_integer() else "float", ()
    known = {"text": nw.String, "boolean": nw.Boolean, "category": nw.Categorical}
    return next((name for name, kind in known.items() if dtype == kind), "other"), ()


def _type_of_objects(values: list[Any]) -> str:
    kinds = {type(value) for value in values if not is_gap(value)}
    if not values or any(issubclass(kind, str | bytes) for kind in kinds):
        return "text"
    for name, wanted in (("boolean", bool | np.bool_), ("integer", int | np.integer)):
        if kinds and all(issubclass(kind, wanted) for kind in kinds):
            return name
    return "float"


def is_gap(value: Any) -> bool:
    return is_null(value) or bool(value != value)


def values_of(column: Any) -> list[Any]:
    return column.tolist() if isinstance(column, np.ndarray) else column.to_list()


def numbers_of(column: Any, first_row: int = 0) -> Array | str:
    """Return a column as floats, with NaN for its gaps, or say what it holds instead."""
    if not isinstance(column, np.ndarray):
        return column_numbers(column, first_row)
    return column.astype(float) if column.dtype.kind in "fiub" else as_numbers(column, first_row)


def distinct_values(column: Any) -> tuple[list[Any], np.ndarray]:
    """Return the values of a column, its marks of gaps among them, and the position among those of each row's."""
    is_plain = column.dtype.kind in "fiub" if isinstance(column, np.ndarray) else column.dtype.is_float()
    if is_plain or (not isinstance(column, np.ndarray) and column.dtype.is_integer() and not column.null_count()):
        distinct, positions = np.unique(np.asarray(column), return_inverse=True)
        return distinct.tolist(), positions
    values = values_of(column)
    places = {value: k for k, value in enumerate(dict.fromkeys(values))}
    return list(places), np.fromiter(map(places.__getitem__, values), np.intp, len(values))


def slices_of(table: Any) -> Iterator[Any]:
    """Cut a matrix into parts that fit in memory. A frame is there already."""
    if as_frame(table) is not None:
        yield table
    else:
        yield from (table[first : first + _ROWS_AT_ONCE] for first in range(0, table.shape[0], _ROWS_AT_ONCE))


def each_part(table: Any, function: Callable[[Any], Any]) -> Sequence[Any]:
    """Apply a function to every part of a table, where that part is."""
    if not is_on_dask(table):
        return list(map(function, slices_of(table)))
    import dask

    parts = table.to_delayed() if is_dask_table(table) else table.rechunk({1: -1}).to_delayed().ravel()
    return dask.compute(*map(dask.delayed(function), parts))


def found_values(table: Any, headings: Sequence[Heading]) -> list[set[Hashable]]:
    """Return the values in each of some columns. Collecting them stops soon after there are too many for levels."""
    parts = each_part(table, partial(_values_in, headings)) if headings else []
    return [set().union(*sets) for sets in zip(*parts, strict=True)]


def _values_in(headings: Sequence[Heading], part: Any) -> list[set[Hashable]]:
    columns, found = columns_of(part), []
    for heading in headings:
        column, values = columns[heading.position], set[Hashable]()
        for first in range(0, len(column), _ROWS_AT_ONCE):
            try:
                distinct = distinct_values(column[first : first + _ROWS_AT_ONCE])[0]
            except TypeError as error:
                raise ValueError(f"X's {heading} holds values that cannot be levels ({error}).") from None
            values.update([v.item() if isinstance(v, np.generic) else v for v in distinct if not is_gap(v)])
            if len(values) > MOST_LEVELS:
                break
        found.append(values)
    return found


def levels_of(heading: Heading, values: set[Any]) -> Levels:
    """Put a column's values in order: whole numbers rising, others as its type declares, or else sorted."""
    if len(values) > MOST_LEVELS:
        raise ValueError(
            f"X's {heading} has over {MOST_LEVELS:,} different values, which is too many levels for a category. If it "
            "is an id or free text, leave it out; if it holds measurements, give it a family for numbers; or else "
            "join its rare levels."
        )
    if not values:
        raise ValueError(f"X has only missing values in {heading}. Drop such columns.")
    if values & {np.inf, -np.inf}:
        raise ValueError(f"X has infinite values in {heading}. Drop those rows, or set the values to NaN.")
    if all(map(is_own_code, values)):
        return tuple(sorted(v if isinstance(v, bool) else int(v) for v in values))
    if values <= set(heading.order):
        return tuple(level for level in heading.order if level in values)
    with suppress(TypeError):
        return tuple(sorted(values))
    return tuple(sorted(values, key=repr))
