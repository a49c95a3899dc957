"""The columns as a description takes them: for numbers, for levels, or as ratings for both."""

from typing import Any, NamedTuple

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.tables.headings import CATEGORIES
from mixframe.data.tables.levels import codes_of, is_own_code, on_heaps, slots_of
from mixframe.data.tables.schema import Column, Schema
from mixframe.mixture.finite import Mixture
from mixframe.protocol.support import REAL, Support, supports_of

_MOST_RATINGS = 11


class Trait(NamedTuple):
    """A column of a description.

    Attributes
    ----------
    codes : ndarray
        The values whose shares are counted: those of its levels or heaps.
    levels : tuple
        What each of those is called.
    has_mean : bool
        False for a category, unless it is a rating.
    offset : float
        What turns a code into a score. Ordered levels that are not numbers score from 1.
    """

    title: str
    codes: Array
    levels: tuple[Any, ...]
    is_category: bool
    has_mean: bool = True
    offset: float = 0.0
    is_logged: bool = False

    @classmethod
    def of(cls, column: Column, support: Support = REAL) -> "Trait":
        title = column.title
        if not (levels := column.levels or support.levels):
            heaps = tuple(f"{heap:.15g}" for heap in support.heaps)
            return cls(title, np.array(support.heaps), heaps, False, is_logged=column.transform == "log")
        codes, are_numbers = codes_of(levels), all(map(is_own_code, levels))
        is_scale = are_numbers and column.holds not in CATEGORIES and float(np.ptp(codes)) < _MOST_RATINGS
        is_rating = len(levels) > 2 and (support.ordered or column.holds == "ordered" or is_scale)
        return cls(title, codes, levels, True, is_rating, float(not are_numbers))

    def places(self, x: Array) -> np.ndarray:
        """Return the place of each value among `codes`. Other values get the next place, and gaps the last."""
        places = np.where(np.isnan(x), len(self.codes) + 1, len(self.codes))
        if self.is_category:
            slots, is_level = slots_of(self.levels, x)
            return np.where(is_level, slots, len(self.codes) + 1)
        for k, heap in enumerate(self.codes.tolist()):
            places[on_heaps(x, (heap,))] = k
        return places

    def scores(self, x: Array) -> Array:
        """Return values that can be averaged. The levels of a rating score as themselves if they are numbers."""
        if not self.is_category or not self.offset:
            return np.where(np.isinf(x), np.nan, x)
        if all(isinstance(level, int | float) for level in self.levels):
            return np.array([*self.levels, np.nan, np.nan], dtype=float)[self.places(x)]
        return x + self.offset

    @property
    def shown_levels(self) -> range:
        """The places of the levels that get a line. A yes/no column needs only its second."""
        return range(self.is_category and len(self.levels) == 2, len(self.levels))


def traits_of(schema: Schema, mixture: Mixture) -> list[Trait]:
    """Describe the columns that a schema reads."""
    supports = supports_of(
        next((c for c in mixture.components if not c.is_noise), mixture.components[0]), mixture.n_features
    )
    return [*map(Trait.of, schema.columns, supports), *map(Trait.of, schema.given)]
