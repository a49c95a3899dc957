"""What is true of a whole column, from one pass over all rows in bounded memory."""

import math
import re
import zlib
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.survey.subsample import uniforms
from mixframe.data.tables.headings import CATEGORIES, Heading, distinct_values, is_gap, numbers_of
from mixframe.data.tables.stretches import each_stretch

_KEPT = 2048
"""A census keeps this many distinct values: all of them, or those with the lowest hashes, which are a fair sample."""
_LOWEST = 8
NUMBER = re.compile(r"\s*[-+−$€£]?[\d.,]*\d([eE][-+]?\d+)?\s*%?")


@attrs.frozen(eq=False)
class Values:
    """A column of some rows. `codes` index `distinct`, with −1 for a gap; `numbers` is None unless it has such."""

    heading: Heading
    distinct: list[Any]
    codes: np.ndarray
    numbers: Array | None
    weights: Array
    fault: str = ""
    """What it holds, if that is neither numbers nor levels."""

    @classmethod
    def of(cls, heading: Heading, column: Any, weights: Array) -> Self:
        if heading.holds not in CATEGORIES:
            try:
                numbers = numbers_of(column)
            except (TypeError, ValueError):
                numbers = "holds values that are not numbers"
            if isinstance(numbers, str):
                return cls(heading, [], np.full(len(weights), -1), None, weights, numbers.removeprefix("holds "))
            distinct, codes = np.unique(numbers, return_inverse=True)
            codes[np.isnan(numbers)] = -1
            return cls(heading, distinct[~np.isnan(distinct)].tolist(), codes, numbers, weights)
        try:
            found, codes = distinct_values(column)
        except TypeError:
            return cls(heading, [], np.full(len(weights), -1), None, weights, "nested values")
        present = np.array([not is_gap(value) for value in found])
        levels = [value for value, counts in zip(found, present, strict=True) if counts]
        return cls(heading, levels, np.where(present, np.cumsum(present) - 1, -1)[codes], None, weights)

    @property
    def counts(self) -> Array:
        """The weight of each distinct value."""
        present = self.codes >= 0
        return np.bincount(self.codes[present], self.weights[present], len(self.distinct)).astype(float)

    def joined(self, other: "Values") -> "Values":
        """Return these rows followed by those of `other`."""
        weights = np.r_[self.weights, other.weights]
        if self.numbers is not None and other.numbers is not None:
            return Values.of(self.heading, np.r_[self.numbers, other.numbers], weights)
        places = {value: k for k, value in enumerate(dict.fromkeys([*self.distinct, *other.distinct]))}
        codes = np.array([*map(places.__getitem__, other.distinct), -1])[other.codes]
        return Values(self.heading, list(places), np.r_[self.codes, codes], None, weights)


def weighted_values(heading: Heading, column: Any, weights: Array) -> Values:
    """Do `Values.of` for the rows that have a weight."""
    values, counted = Values.of(heading, column, weights), weights > 0
    if counted.all() or values.fault:
        return values
    if values.numbers is not None:
        return Values.of(heading, values.numbers[counted], weights[counted])
    is_used = values.counts > 0
    distinct = [value for value, used in zip(values.distinct, is_used, strict=True) if used]
    return Values(
        heading, distinct, np.append(np.cumsum(is_used) - 1, -1)[values.codes[counted]], None, weights[counted]
    )


@attrs.frozen(eq=False)
class Census:
    """One column of some rows. Those of different rows add.

    Attributes
    ----------
    n_values, n_rows : float
        The weight of the rows that have a value, and that of all.
    values, counts, hashes : ndarray
        The distinct values that are kept, the whole weight of each, and a number from 0 to 1 for each, which rise.
    is_complete : bool
        Whether those are all its values.
    lowest, most, is_whole
        For numbers: the few lowest distinct values, the highest, and whether all are whole.
    marker : str or None
        For text: a value that does not spell a number.
    fault : str
        What it holds, if that is neither numbers nor levels.
    """

    heading: Heading
    n_values: float
    n_rows: float
    values: np.ndarray
    counts: Array
    hashes: Array
    is_complete: bool = True
    lowest: Array = attrs.Factory(lambda: np.empty(0))
    most: float = -math.inf
    is_whole: bool = True
    marker: str | None = None
    fault: str = ""

    @classmethod
    def of(cls, column: Values) -> "Census":
        counts = column.counts
        facts: dict[str, Any] = {"fault": column.fault}
        if column.numbers is None:
            values = np.fromiter(column.distinct, object, len(column.distinct))
            hashes = np.array([zlib.crc32(str(value).encode(errors="replace")) for value in column.distinct], np.int64)
            odd = (value for value in column.distinct if isinstance(value, str) and not NUMBER.fullmatch(value))
            facts |= {"marker": min(odd, default=None)}
        else:
            values = np.array(column.distinct, dtype=float) + 0.0
            hashes, is_whole = values.view(np.int64), bool((np.rint(values) == values).all())
            facts |= {"lowest": values[:_LOWEST], "most": values.max(initial=-np.inf), "is_whole": is_whole}
        whole = cls(column.heading, counts.sum(), column.weights.sum(), values, counts, uniforms(hashes, 0), **facts)
        return whole._thinned()

    def _thinned(self) -> "Census":
        kept = np.argsort(self.hashes, kind="stable")[:_KEPT]
        is_complete = self.is_complete and len(self.values) <= _KEPT
        return attrs.evolve(
            self, values=self.values[kept], counts=self.counts[kept], hashes=self.hashes[kept], is_complete=is_complete
        )

    def __add__(self, other: "Census") -> "Census":
        values, hashes = np.r_[self.values, other.values], np.r_[self.hashes, other.hashes]
        firsts: dict[Any, int] = {}
        owners = [firsts.setdefault(value, k) for k, value in enumerate(values.tolist())]
        kept = np.array(list(firsts.values()), dtype=int)
        return Census(
            self.heading,
            self.n_values + other.n_values,
            self.n_rows + other.n_rows,
            values[kept],
            np.bincount(np.array(owners, dtype=int), np.r_[self.counts, other.counts])[kept],
            hashes[kept],
            self.is_complete and other.is_complete,
            np.union1d(self.lowest, other.lowest)[:_LOWEST],
            max(self.most, other.most),
            self.is_whole and other.is_whole,
            min(filter(None, (self.marker, other.marker)), default=None),
            self.fault or other.fault,
        )._thinned()

    @property
    def has_numbers(self) -> bool:
        return self.heading.holds not in CATEGORIES

    @property
    def n_distinct(self) -> int:
        """The number of distinct values: exact if the census is complete, and else right to a few percent."""
        return len(self.values) if self.is_complete else round(max((_KEPT - 1) / self.hashes[-1], _KEPT + 1))


@attrs.frozen(eq=False)
class _Censuses:
    columns: list[Census]

    def __add__(self, other: "_Censuses") -> "_Censuses":
        return _Censuses([a + b for a, b in zip(self.columns, other.columns, strict=True)])


def take_census(table: Any, headings: Sequence[Heading], weights: Array | None) -> list[Census]:
    """A weight counts rows, and a row without weight is no row."""
    return each_stretch(table, weights, partial(_of_stretch, headings)).columns


def _of_stretch(headings: Sequence[Heading], columns: list[Any], weights: Array) -> _Censuses:
    return _Censuses([Census.of(weighted_values(h, columns[h.position], weights)) for h in headings])
