"""Checks of scalar arguments, with errors that name the argument."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from mixframe.basics.aliases import Seed


def whole_number(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def number(value: Any, name: str, least: float = 0.0, *, strict: bool = False) -> float:
    """Return a finite float that is at least `least`, or above it if `strict`."""
    real = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not real or value < least or (strict and value == least):
        bound = "above" if strict else "of at least"
        raise ValueError(f"{name} must be a finite number {bound} {least:g}; got {value!r}.")
    return float(value)


def choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return the member of `choices` that `value` spells, in any letter case."""
    if type(value) is str and value in choices:
        return value
    known = {option.lower(): option for option in choices}
    if not isinstance(value, str) or value.lower() not in known:
        raise ValueError(f"Unknown {name} {value!r}. Choose from: {', '.join(known.values())}.")
    return known[value.lower()]


def seed_entropy(seed: Seed) -> int:
    """Reduce any kind of seed to one integer, without touching NumPy's global state."""
    if isinstance(seed, np.random.RandomState | np.random.Generator):
        return int.from_bytes(seed.bytes(8), "little")
    if not isinstance(seed, np.random.SeedSequence):
        seed = np.random.SeedSequence(None if seed is None else whole_number(seed, "random_state", 0))
    return int(seed.generate_state(1, np.uint64)[0])


def generator(seed: Seed) -> np.random.Generator:
    return seed if isinstance(seed, np.random.Generator) else np.random.default_rng(seed_entropy(seed))
