"""Parameters that a user fixes, by naming them as options of `Family`."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import require_finite
from mixframe.kit.constraints import Real, Square


class Fixable:
    """A family with such parameters. Its `initialize` takes them as `**fixed`."""

    __slots__ = ()

    @classmethod
    def _fixable(cls) -> dict[str, Real]:
        """Return the constraint of each parameter that can be fixed."""
        raise NotImplementedError

    @classmethod
    def _checked_fixed(cls, name: str, value: Any) -> Any:
        """Check a value, before the data are known. Return it as a number or as tuples, which compare and print."""
        if value is None:
            return None
        constraint = cls._fixable()[name]
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "iuf" or not array.size:
            raise ValueError(f"{name} can be fixed only at a number or an array of numbers; got {value!r}.")
        array = array.astype(float)
        require_finite(array, name)
        constraint.check(array.reshape(1, 1) if isinstance(constraint, Square) and not array.ndim else array, name)
        return _as_tuples(array)

    @classmethod
    def _require_fixable(cls, names: Collection[str]) -> None:
        if names and (unknown := set(names) - set(cls._fixable())):
            known = ", ".join(cls._fixable())
            raise ValueError(f"{cls.__name__} has no parameter {min(unknown)!r} to fix. It has: {known}.")

    @classmethod
    def _filled_fixed(cls, name: str, value: Any, shape: tuple[int, ...]) -> Array:
        """Give a value the shape of its parameter."""
        given = np.asarray(value, dtype=float)
        if given.shape not in ((), shape):
            raise ValueError(f"{name} has shape {shape}, and cannot be fixed at a value of shape {given.shape}.")
        return cls._fixable()[name].filled(given, shape)

    def _fixed_values(self, options: Mapping[str, Any]) -> dict[str, Array]:
        """Return the values that the options fix, each in its parameter's shape. None leaves a parameter free."""
        given = (name for name in self._fixable() if options.get(name) is not None)
        return {name: self._filled_fixed(name, options[name], np.shape(getattr(self, name))) for name in given}


def sorted_names(value: Iterable[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(sorted(value))


def _as_tuples(array: Array) -> Any:
    return tuple(map(_as_tuples, array)) if array.ndim else float(array)
