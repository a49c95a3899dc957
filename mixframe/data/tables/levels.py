"""The levels of a categorical column, and the numbers that stand for them in a row."""

from collections.abc import Hashable, Sequence
from numbers import Real
from typing import TypeAlias

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import vector

Levels: TypeAlias = tuple[Hashable, ...]

MOST_LEVELS = 1000
_LARGEST_CODE = 2**52


def is_own_code(level: object) -> bool:
    return isinstance(level, Real) and abs(level) < _LARGEST_CODE and level == int(level)  # type: ignore[call-overload,operator]


def codes_of(levels: Levels) -> Array:
    """Return the code of each level: whole numbers and Booleans stand for themselves, and others count from 0.

    A rating is then the same column of numbers to a categorical family as to a count or a density.
    """
    return vector(levels if all(map(is_own_code, levels)) else np.arange(len(levels)))  # type: ignore[arg-type]


def slots_of(levels: Levels, values: Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the position among the levels of each code, and whether it is a level's code at all."""
    codes = codes_of(levels)
    slots = np.minimum(codes.searchsorted(values), len(codes) - 1)
    return slots, codes[slots] == values


def on_heaps(values: Array, heaps: Sequence[float]) -> np.ndarray:
    """Mark the values that are one of the heaps, also if they were stored as float32."""
    found = np.zeros(values.shape, dtype=bool)
    for heap in heaps:
        found |= (values == heap) | (values == _as_float32(heap))
    return found


def _as_float32(value: float) -> float:
    """Return a short decimal as float32 holds it. Any other value would be confused with its neighbours, and stays."""
    is_short = abs(value) < 2**24 and float(f"{value:.6g}") == value
    return float(np.float32(value)) if is_short else value
