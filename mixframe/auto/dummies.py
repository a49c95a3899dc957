"""Find the yes/no columns that spell one category between them, as `pandas.get_dummies` makes them."""

from collections.abc import Sequence

import numpy as np

from mixframe.auto.census import Values

_EVIDENCE = 5
"""Columns exclude each other by design if chance alone would have both say yes in this many rows."""


def dummy_groups(columns: Sequence[Values]) -> list[list[int]]:
    """Return the positions of each set of columns that never say yes together. All hold only 0 and 1, or no and yes."""
    groups: list[list[Values]] = []
    taken: list[np.ndarray] = []
    for column in columns:
        yes = says_yes(column)
        for k in reversed(range(len(groups))):
            is_evident = taken[k].mean() * yes.sum() >= _EVIDENCE or _stem(column) == _stem(groups[k][-1]) != ""
            if is_evident and not (taken[k] & yes).any():
                groups[k].append(column)
                taken[k] = taken[k] | yes
                break
        else:
            groups.append([column])
            taken.append(yes)
    return [[column.heading.position for column in group] for group in groups if len(group) > 1]


def says_yes(column: Values) -> np.ndarray:
    return np.array([*(value == 1 for value in column.distinct), False])[column.codes]


def _stem(column: Values) -> str:
    """Return "colour" for "colour_red"."""
    return (column.heading.name or "").rpartition("_")[0]
