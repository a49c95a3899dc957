"""NumPy's random states, rebuilt from a file. NumPy itself trusts them, and crashes or hangs on a bad one."""

from typing import Any

import numpy as np

_BIT_GENERATORS = {
    kind.__name__: kind
    for kind in (np.random.MT19937, np.random.PCG64, np.random.PCG64DXSM, np.random.Philox, np.random.SFC64)
}
_GREATEST = {"pos": 624, "buffer_pos": 4, "has_uint32": 1, "has_gauss": 1}
_LARGEST_POOL = 1024
"""Mixing a seed's pool takes a time that grows as the square of its size, which is 4 by default."""


def seed_sequence(state: dict[str, Any]) -> np.random.SeedSequence:
    _require(type(state["pool_size"]) is int and state["pool_size"] <= _LARGEST_POOL, "pool_size")
    for name in ("entropy", "spawn_key"):
        words = state[name].tolist() if isinstance(state[name], np.ndarray) else state[name]
        _require(all(type(word) is int for word in (words if isinstance(words, list | tuple) else [words])), name)
    return np.random.SeedSequence(**state)


def generator(state: dict[str, Any]) -> np.random.Generator:
    bits = _bit_generator(state)
    _require_like(state, bits.state, "state")
    bits.state = state
    return np.random.Generator(bits)


def random_state(state: dict[str, Any]) -> np.random.RandomState:
    legacy = np.random.RandomState(_bit_generator(state))
    _require_like(state, legacy.get_state(legacy=False), "state")
    legacy.set_state(state)
    return legacy


def _bit_generator(state: dict[str, Any]) -> Any:
    _require(state["bit_generator"] in _BIT_GENERATORS, "bit_generator")
    return _BIT_GENERATORS[state["bit_generator"]](0)


def _require_like(value: Any, sound: Any, name: str) -> None:
    """Check a state against a sound one of the same generator."""
    _require(type(value) is type(sound), name)
    if isinstance(sound, dict):
        _require(value.keys() == sound.keys(), name)
        for key in sound:
            _require_like(value[key], sound[key], key)
    elif isinstance(sound, np.ndarray):
        _require((value.shape, value.dtype) == (sound.shape, sound.dtype), name)
        # A Mersenne Twister of zeros, or a PCG with an even increment, can repeat one number for ever.
        _require(len(sound) != _GREATEST["pos"] or value[1:].any(), name)
    elif isinstance(sound, int):
        _require(0 <= value <= _GREATEST.get(name, 2**128 - 1) and (name != "inc" or value % 2), name)
    elif isinstance(sound, float):
        _require(np.isfinite(value), name)


def _require(condition: Any, name: str) -> None:
    if not condition:
        raise ValueError(f"its random state has an impossible {name!r}.")
