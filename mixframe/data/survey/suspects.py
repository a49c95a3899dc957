"""Columns that are probably not what a fit takes them for."""

import re
from collections.abc import Sequence

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Names
from mixframe.data.tables.conversion import name_columns
from mixframe.data.tables.schema import Column, Schema

_FEW = 20
"""So few rows may count up by chance, and so few levels are never doubted."""
_NUMBER = re.compile(r"\s*[-+−]?[\d.,]*\d([eE][-+]?\d+)?\s*")


@attrs.frozen(eq=False)
class Suspects:
    """The columns that hold only 0 and 1, those that number the rows, and doubts about categories."""

    yes_no: Sequence[int] = ()
    counters: Sequence[int] = ()
    doubts: Sequence[str] = ()

    @classmethod
    def of(
        cls, n_rows: int, lower: Array, upper: Array, mean: Array, variances: Array, schema: Schema | None
    ) -> "Suspects":
        """Tell them by their moments: no other values from 0 to 1 vary as much as 0 and 1 alone."""
        yes_no = (lower == 0) & (upper == 1) & np.isclose(variances, mean * (1 - mean), rtol=1e-9, atol=0)
        counters = (upper - lower == n_rows - 1) & np.isclose(variances, (n_rows**2 - 1) / 12, rtol=1e-9, atol=0)
        counters &= n_rows > _FEW and len(mean) > 1
        doubts = filter(None, (_doubt(column, n_rows) for column in schema.columns)) if schema else ()
        return cls(np.flatnonzero(yes_no).tolist(), np.flatnonzero(counters).tolist(), list(doubts))

    def notes(self, continuous: Sequence[bool], names: Names) -> list[str]:
        """Return the warnings for a fit that has a density in the `continuous` columns."""
        notes = list(self.doubts)
        if yes_no := [j for j in self.yes_no if continuous[j]]:
            notes.append(
                f"X has only yes and no, or 0 and 1, in {name_columns(yes_no, names)}, and the family takes them for "
                "measurements. To model them as categories, use mixframe.Columns."
            )
        if self.counters:
            notes.append(
                f"X has {name_columns(self.counters, names)}, which only counts the rows, as an index or an id does. "
                "Unless their order is to be clustered, leave it out."
            )
        return notes


def _doubt(column: Column, n_rows: int) -> str | None:
    n_levels = len(column.levels)
    spelled = {level for level in column.levels if isinstance(level, str) and _NUMBER.fullmatch(level)}
    if column.holds == "text" and len(spelled) > max(_FEW, 0.8 * n_levels):
        odd = next((level for level in column.levels if level not in spelled), column.levels[-1])
        return (
            f"X's {column.heading} is taken for a category, but looks like numbers that were read as text, such as "
            f"{odd!r}. If so, convert it."
        )
    if n_levels > max(_FEW, n_rows / 2):
        return (
            f"X's {column.heading} is taken for a category, and has {n_levels} levels in {n_rows} rows. If it is an "
            "id, free text or a measurement, leave it out or give it a family for numbers."
        )
    return None
