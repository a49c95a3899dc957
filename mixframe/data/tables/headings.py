"""The columns of a table of any kind: their names, what they hold, and the levels of those that are categories."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.tables.conversion import numeric_matrix
from mixframe.data.tables.frames import (
    as_frame,
    column_names,
    column_numbers,
    holds_objects,
    is_dask_table,
    require_split_cells,
)
from mixframe.data.tables.levels import MOST_LEVELS, Levels, is_own_code
from mixframe.data.tables.row_order import is_on_dask
from mixframe.data.tables.sliced import SlicedMatrix, needs_slicing
from mixframe.data.tables.stretches import ROWS_AT_ONCE, columns_of, each_part
from mixframe.data.tables.values import as_numbers, is_from, is_null, unmasked

CATEGORIES = ("text", "boolean", "category", "ordered")
TYPES = ("float", "integer", *CATEGORIES, "other")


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


def headings_of(table: Any) -> list[Heading]:
    """What a column of Python objects holds is judged by all of its values."""
    names, part = column_names(table), table._meta if is_dask_table(table) else table
    if as_frame(part) is None and part.dtype.kind in "fiub":
        width = part.shape[1] if part.ndim == 2 else 1
        return [Heading(j, None, _NUMPY_TYPES[part.dtype.kind]) for j in range(width)]
    contents = dict(enumerate(map(_contents, columns_of(part))))
    if objects := [j for j, content in contents.items() if content is None]:
        by_part = each_part(table, partial(_types_in, objects))
        contents |= {
            j: (_type_of_objects(set().union(*kinds)), ()) for j, *kinds in zip(objects, *by_part, strict=True)
        }
    return [Heading(j, names[j] if names else None, *content) for j, content in contents.items() if content]


_NUMPY_TYPES = {"f": "float", "i": "integer", "u": "integer", "b": "boolean"}


def _contents(column: Any) -> tuple[str, Levels] | None:
    """Return what a column's type says that it holds, and its declared levels; or None if only its values can say."""
    if isinstance(column, np.ndarray) or column.dtype in (nw.Object, nw.Unknown) or holds_objects(column):
        return None
    dtype, native = column.dtype, column.to_native()
    if is_from(getattr(native, "dtype", None), "pandas", "CategoricalDtype"):
        return "ordered" if native.dtype.ordered else "category", tuple(native.dtype.categories.tolist())
    if dtype == nw.Enum:
        return "ordered", tuple(dtype.categories)
    if dtype.is_numeric():
        return "integer" if dtype.is_integer() else "float", ()
    known = {"text": nw.String, "boolean": nw.Boolean, "category": nw.Categorical}
    return next((name for name, kind in known.items() if dtype == kind), "other"), ()


def _types_in(positions: list[int], part: Any) -> list[set[type]]:
    columns = columns_of(part)
    return [{type(value) for value in values_of(columns[j]) if not is_gap(value)} for j in positions]


def _type_of_objects(kinds: set[type]) -> str:
    if any(issubclass(kind, str | bytes) for kind in kinds):
        return "text"
    for name, wanted in (("boolean", bool | np.bool_), ("integer", int | np.integer)):
        if kinds and all(issubclass(kind, wanted) for kind in kinds):
            return name
    return "float"


def is_gap(value: Any) -> bool:
    return is_null(value) or (not isinstance(value, np.ndarray) and bool(value != value))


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


def found_values(table: Any, headings: Sequence[Heading]) -> list[set[Hashable]]:
    """Return the values in each of some columns. Collecting them stops soon after there are too many for levels."""
    parts = each_part(table, partial(_values_in, headings)) if headings else []
    return [set().union(*sets) for sets in zip(*parts, strict=True)]


def _values_in(headings: Sequence[Heading], part: Any) -> list[set[Hashable]]:
    columns, found = columns_of(part), []
    for heading in headings:
        column, values = columns[heading.position], set[Hashable]()
        for first in range(0, len(column), ROWS_AT_ONCE):
            try:
                distinct = distinct_values(column[first : first + ROWS_AT_ONCE])[0]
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


def require_order(heading: Heading, levels: Levels) -> None:
    """Refuse levels as ordered ones if nothing says what their order is, or if their type and their values disagree."""
    declared = tuple(level for level in heading.order if level in levels) if heading.holds == "ordered" else ()
    if len(levels) <= 2 or (
        declared in (levels, levels[::-1]) if declared else not any(isinstance(v, str | bytes) for v in levels)
    ):
        return
    problem = "numbers in an order that neither rises nor falls" if declared else "text, which has no order"
    raise ValueError(
        f"X's {heading} holds {problem}. For the ordinal family, give it an ordered categorical type with its levels "
        "from lowest to highest, or code them as rising numbers."
    )
