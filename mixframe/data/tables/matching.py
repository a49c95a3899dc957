"""Find the level that a value stands for, though a file or another library may have changed its type."""

import datetime
from collections.abc import Hashable, Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from mixframe.data.tables.headings import is_gap
from mixframe.data.tables.levels import Levels

_TRUTHS = {"true": 1, "false": 0}


def places_among(levels: Levels, values: Sequence[Any]) -> np.ndarray:
    """Return the position among the levels of each value, or −1 for a gap or a new level.

    A value that equals no level gets the one that is written the same, if there is just one. Two texts must be equal.
    """
    exact = {level: k for k, level in enumerate(levels)}
    places = [-1 if is_gap(value) else exact.get(value) for value in values]
    if None not in places:
        return np.array(places, dtype=np.intp)
    by_meaning: dict[Hashable, list[int]] = {}
    for k, level in enumerate(levels):
        by_meaning.setdefault(_meaning(level), []).append(k)

    def alike(value: Any) -> int:
        found = [
            k
            for k in by_meaning.get(_meaning(value), ())
            if not (isinstance(value, str) and isinstance(levels[k], str))
        ]
        return found[0] if len(found) == 1 else -1

    return np.array([alike(value) if k is None else k for value, k in zip(values, places, strict=True)], dtype=np.intp)


def _meaning(value: Any) -> Hashable:
    """Return what a value and its text in a CSV file have in common."""
    if isinstance(value, Integral | np.bool_):
        return Decimal(int(value))
    if isinstance(value, Real):
        # A float32 is written with its own shortest digits.
        is_single = abs(number := float(value)) < 2**24 and float(np.float32(number)) == number
        return Decimal(str(np.float32(number)) if is_single else repr(number))
    text = str(value)
    if text.lower() in _TRUTHS:
        return Decimal(_TRUTHS[text.lower()])
    with suppress(ArithmeticError):
        if "_" not in text and Decimal(text).is_finite():
            return Decimal(text)
    for kind in (datetime.datetime, datetime.time):
        with suppress(ValueError):
            return kind.fromisoformat(text)
    return text.removesuffix(" 00:00:00")  # pandas writes whole days without their time.
