"""Which columns of a table a model uses, and how their values become the numbers that components take."""

import math
from collections.abc import Hashable, Mapping
from itertools import compress
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Names
from mixframe.data.tables.conversion import joined_columns, numeric_matrix
from mixframe.data.tables.frames import as_frame, column_names, is_dask_table
from mixframe.data.tables.headings import TYPES, Heading, distinct_values, found_values, headings_of, numbers_of
from mixframe.data.tables.levels import MOST_LEVELS, Levels, codes_of, slots_of
from mixframe.data.tables.matching import places_among
from mixframe.data.tables.stretches import columns_of

LIBRARIES = ("pandas", "polars", "pyarrow")
ROLES = ("number", "count", "whole", "category")

RANGES = {"none": (-math.inf, math.inf), "standard": (-math.inf, math.inf), "log": (0, math.inf), "logit": (0, 1)}
"""The values that each kind of transform takes, without the ends."""
_MOST_NAMED = 4


@attrs.frozen
class Column:
    """A column that a model uses.

    Attributes
    ----------
    position, name, holds
        As in its `Heading`.
    role : {"number", "count", "whole", "category"}
        Whole numbers are counts if they cannot be negative.
    levels : tuple
        Those of a category.
    transform : str
        The kind of the first transform of its values, which limits their range.
    ordered : bool
        Whether the levels are modelled in their order.
    heaps : tuple
        The values of a measurement that have shares of their own. The fits of a comparison may each have other values.
    center, scale
        For a covariate, the mean of each of its terms, and the unit in which they are fitted.
    stored : tuple
        The column's type in its own library, as `column_types.spelled` gives it.
    label
        The column's label in pandas, if that is no text.
    """

    position: int
    name: str | None
    holds: str = attrs.field(validator=attrs.validators.in_(TYPES))
    role: str = attrs.field(default="number", validator=attrs.validators.in_(ROLES))
    levels: tuple[Hashable, ...] = ()
    transform: str = attrs.field(default="none", validator=attrs.validators.in_(RANGES))
    ordered: bool = False
    heaps: tuple[tuple[float, ...], ...] = ()
    center: tuple[float, ...] = ()
    scale: float = 1.0
    stored: tuple[Any, ...] = ()
    label: Hashable = None

    @property
    def title(self) -> str:
        return f"x{self.position}" if self.name is None else self.name

    @property
    def heading(self) -> Heading:
        return Heading(self.position, self.name, self.holds)

    def encode(self, column: Any, first_row: int) -> Array | str:
        """Return the column's numbers or codes, with NaN for a gap or a new level, or say what is in the way."""
        if self.role != "category":
            return numbers_of(column, first_row)
        values, positions = distinct_values(column)
        return np.append(codes_of(self.levels), np.nan)[places_among(self.levels, values)][positions]

    def decode(self, numbers: Array, holds: str) -> np.ndarray:
        """Return the levels that codes stand for, or the nearest numbers that a column of some type can hold."""
        if self.role == "category":
            levels = np.fromiter(self.levels, object, len(self.levels))
            return levels[slots_of(self.levels, np.rint(numbers))[0]]
        if holds == "boolean":
            return numbers > 0.5
        if holds != "integer" and self.role == "number":
            return numbers
        is_logged = self.transform == "log" and not self.heaps
        least = 1 if is_logged else 0 if self.role == "count" else -(2.0**62)
        whole = np.clip(np.rint(numbers), least, 2.0**62) + 0.0  # The sum turns −0 into 0.
        return whole.astype(np.int64) if holds == "integer" else whole


@attrs.frozen
class Schema:
    """The columns that a model uses, in the table's order; that table's number of columns; and its library.

    The `given` columns are read too, after the others, but are not modelled.
    """

    columns: tuple[Column, ...]
    width: int
    library: str | None = attrs.field(default=None, validator=attrs.validators.in_((None, *LIBRARIES)))
    given: tuple[Column, ...] = ()

    def __attrs_post_init__(self) -> None:
        positions = {column.position for column in self.read}
        if (
            not self.columns
            or len(positions) < len(self.read)
            or not 0 <= min(positions) <= max(positions) < self.width
        ):
            raise ValueError("A schema needs different columns that lie within its table.")

    @property
    def read(self) -> tuple[Column, ...]:
        return *self.columns, *self.given

    @property
    def names(self) -> Names:
        return None if self.columns[0].name is None else tuple(str(column.name) for column in self.columns)

    @property
    def headings(self) -> list[Heading]:
        """The table's headings, as far as they are known."""
        used = {column.position: column.heading for column in self.read}
        return [used.get(j, Heading(j, None, "other")) for j in range(self.width)]

    def located_in(self, table: Any) -> Self:
        """Find the columns in another table: by name if both have names, and else by position."""
        names, fitted = column_names(table), self.names and tuple(str(column.name) for column in self.read)
        shape: Any = getattr(table, "shape", ())
        width = len(names) if names else shape[1] if len(shape) == 2 else 1
        own = [column.position for column in self.read]
        # A frame's default names, 0 to p − 1, say something only about order.
        if names and fitted and (set(fitted) <= set(names) or names != tuple(map(str, range(width)))):
            unmoved = width == self.width and tuple(names[j] for j in own) == fitted
            positions = own if unmoved else [_position_of(name, names, fitted) for name in fitted]
        elif width in (self.width, len(own)):
            positions = own if width == self.width else np.argsort(np.argsort(own)).tolist()
        else:
            fewer = f", or the {len(own)} of them that it uses" * (len(own) < self.width)
            raise ValueError(
                f"X has {width} features, but the model is expecting {self.width} features as input: the columns "
                f"that it was fitted to{fewer}."
            )
        columns = tuple(attrs.evolve(column, position=j) for column, j in zip(self.read, positions, strict=True))
        return attrs.evolve(self, columns=columns[: len(self.columns)], given=columns[len(self.columns) :], width=width)

    def leaves_as_is(self, matrix: Any) -> bool:
        """Say whether a numeric matrix needs no encoding. Levels always do, since new ones must become gaps."""
        return matrix.shape[1] == len(self.columns) and not self.given and not any(own.levels for own in self.columns)

    def encode(self, part: Any, first_row: int = 0) -> Array:
        """Return the model's columns of a table in memory, as a matrix."""
        given, columns = columns_of(part), self.located_in(part).read
        numbers = [column.encode(given[column.position], first_row) for column in columns]
        advice = "Convert such columns, or give mixframe.Columns a dict that leaves them out or makes them categorical."
        return joined_columns(numbers, [str(column.heading) for column in columns], advice)

    def new_levels_note(self, table: Any) -> str | None:
        """Name the levels in a table that the model does not know."""
        categories = [column for column in self.located_in(table).columns if column.role == "category"]
        found, places = found_values(table, [column.heading for column in categories]), []
        for column, values in zip(categories, found, strict=True):
            unmatched = compress(values, places_among(column.levels, list(values)) < 0)
            if new := sorted(repr(value)[:40] for value in unmatched):
                count = f"{len(new) - _MOST_NAMED} more" if len(values) <= MOST_LEVELS else "many more"
                more = f" and {count}" * (len(new) > _MOST_NAMED)
                places.append(f"{', '.join(new[:_MOST_NAMED])}{more} in {column.heading}")
        if not places:
            return None
        return f"X has levels that the fit never saw, which count as missing: {'; '.join(places)}."


def _position_of(name: str, names: tuple[str, ...], fitted: tuple[str, ...]) -> int:
    if name not in names:
        raise ValueError(f"X lacks columns that the model was fitted to: {[n for n in fitted if n not in names]}.")
    if names.count(name) > 1 or fitted.count(name) > 1:
        raise ValueError(f"Several columns are named {name!r}, so the model's cannot be found by name.")
    return names.index(name)


def positional_schema(levels: Mapping[int, Levels], width: int) -> Schema:
    """Return the schema of a table that has just a mixture's columns, given the levels of its categories."""
    roles = ("category" if j in levels else "number" for j in range(width))
    return Schema(tuple(Column(j, None, "other", role, levels.get(j, ())) for j, role in enumerate(roles)), width)


def holds_levels(table: Any) -> bool:
    """Say whether a table is a frame or holds text, and so is not made of codes."""
    return library_of(table) is not None or any(heading.holds == "text" for heading in headings_of(table))


def library_of(table: Any) -> str | None:
    """Name the library whose frames stand for a table's kind, or return None for a matrix."""
    if (frame := as_frame(table._meta if is_dask_table(table) else table)) is None:
        return None
    return next((name for name in LIBRARIES if name == frame.implementation.value), "pandas")


@attrs.frozen(eq=False)
class EncodedMatrix:
    """A numeric matrix in memory or on disk, whose rows are encoded only as they are read."""

    source: Any
    schema: Schema

    dtype: ClassVar[np.dtype] = np.dtype(float)

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape[0], len(self.schema.read)

    def __getitem__(self, rows: slice) -> Array:
        return self.schema.encode(self.source[rows])


def matrix_of(part: Any, first_row: int, schema: Schema | None) -> Array:
    """Return a table in memory as floats: by a schema, or else with all of its columns as numbers."""
    return (
        numeric_matrix(part, first_row).astype(float, copy=False) if schema is None else schema.encode(part, first_row)
    )


def names_of(X: Any, schema: Schema | None) -> Names:
    """Return the names of the columns that are read."""
    return column_names(X) if schema is None else schema.names
