"""Parameters that a user fixes, by naming them as options of `Family`."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import require_finite
from mixframe.data.tables.values import is_from
from mixframe.kit.constraints import Real, Square


class NamedValues(tuple[Any, ...]):
    """The values of a series, or the rows of a square frame, with their labels. A fit matches those to its columns."""

    labels: tuple[str, ...]

    @classmethod
    def of(cls, values: Iterable[Any], labels: Iterable[Any]) -> "NamedValues":
        new = cls(values)
        new.labels = tuple(map(str, labels))
        if len(new.labels) != len(new):
            raise ValueError("Named values need one label each.")
        return new

    @classmethod
    def like(cls, given: Any, values: Any) -> Any:
        """Return the values with the labels of what the user gave, if that has any."""
        if isinstance(given, NamedValues):
            return cls.of(values, given.labels)
        is_square = is_from(given, "pandas", "DataFrame") and given.index.equals(given.columns)
        return cls.of(values, given.index) if is_square or is_from(given, "pandas", "Series") else values

    def in_order_of(self, names: Sequence[str], parameter: str) -> Any:
        """Labels that are not names of columns say nothing, and then the order counts."""
        if set(self.labels).isdisjoint(names) or self.labels == tuple(names):
            return tuple(self)
        if lacking := [name for name in names if self.labels.count(name) != 1]:
            raise ValueError(f"{parameter} is fixed by the columns' names, but has no single value for {lacking}.")
        places, values = [self.labels.index(name) for name in names], np.array(self)
        return _as_tuples(values[np.ix_(*[places] * values.ndim)])

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and self.labels == getattr(other, "labels", self.labels)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__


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
        return NamedValues.like(value, _as_tuples(array))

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
