"""Constrained parameters, each with free coordinates around its current value."""

import math
import numbers
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy.linalg import expm
from scipy.special import expit, logit

from mixframe.basics.aliases import Array
from mixframe.basics.fields import (
    ARRAYS_EQUAL,
    frozen_array,
    require_finite,
    require_orthogonal,
    require_positive,
    require_positive_definite,
)
from mixframe.data.floors import Floor, Moments

Start = Callable[[Moments], Any] | float | None

_EDGE = 1e-9
"""How near a parameter may come to a bound of its interval, as a share of the width."""


@attrs.frozen
class Real:
    """No constraint. The other constraints override what differs."""

    start: Start

    relative: ClassVar[bool] = False
    """Whether a move is relative to the value, so that a small one is small beside any component's width."""

    def default_start(self, moments: Moments) -> Any:
        return moments.mean

    def first_value(self, moments: Moments) -> Array:
        start = self.default_start if self.start is None else self.start
        return np.asarray(start(moments) if callable(start) else start, dtype=float)

    def check(self, value: Array, name: str) -> None:
        """Raise an error if a value given by hand breaks the constraint."""

    def n_free(self, value: Array) -> int:
        return value.size

    def move(self, value: Array, change: Array, floor: Floor) -> Array:
        """Return the value at the given coordinates, whose natural size is about one."""
        spread = floor.spread if value.shape == floor.spread.shape else np.median(floor.spread)
        if self.start is not None:
            # The parameter may be in the data's units or have none, so take a size between the two.
            spread = np.clip(np.abs(value), np.minimum(spread, 1), np.maximum(spread, 1))
        return value + change.reshape(value.shape) * spread

    def filled(self, value: Array, shape: tuple[int, ...]) -> Array:
        """Give the parameter's shape to a value at which a user fixes it."""
        return np.broadcast_to(value, shape)


class Positive(Real):
    relative = True

    def default_start(self, moments: Moments) -> Any:
        return moments.sd

    def check(self, value: Array, name: str) -> None:
        require_positive(value, name)

    def move(self, value: Array, change: Array, floor: Floor) -> Array:
        return np.maximum(value * np.exp(change.reshape(value.shape)), np.minimum(value, 1e-100))


@attrs.frozen
class Interval(Real):
    """Its coordinate is the logit of the share of the width, or the log of the distance to the only bound."""

    lower: float
    upper: float

    relative = True

    def default_start(self, moments: Moments) -> Any:
        return self._from_free(np.zeros_like(moments.mean))

    def first_value(self, moments: Moments) -> Array:
        value = super().first_value(moments)
        if not callable(self.start):
            self.check(value, "start")
        # On a bound the coordinate has no effect on the density, so start a little inside.
        inner = np.sort(self._from_free(np.array([-4.0, 4.0])))
        return np.where(value <= self.lower, inner[0], np.where(value >= self.upper, inner[1], value))

    def check(self, value: Array, name: str) -> None:
        if np.any((value < self.lower) | (value > self.upper)):
            raise ValueError(f"{name} must be between {self.lower:g} and {self.upper:g}; got {value}.")

    def move(self, value: Array, change: Array, floor: Floor) -> Array:
        change = change.reshape(value.shape)
        return np.where(change == 0, value, self._from_free(self._to_free(value) + change))

    def _to_free(self, value: Array) -> Array:
        if math.isfinite(width := self.upper - self.lower):
            return logit(np.clip((value - self.lower) / width, _EDGE, 1 - _EDGE))
        return np.log(np.maximum(np.minimum(value - self.lower, self.upper - value), _EDGE))

    def _from_free(self, free: Array) -> Array:
        if math.isfinite(width := self.upper - self.lower):
            return np.minimum(self.lower + width * expit(free), self.upper)
        return self.lower + np.exp(free) if math.isfinite(self.lower) else self.upper - np.exp(free)


class Square(Real):
    """A square matrix, for which a lone number stands for that multiple of the identity."""

    def filled(self, value: Array, shape: tuple[int, ...]) -> Array:
        return value * np.eye(shape[0]) if value.ndim == 0 else value


class PositiveDefinite(Square):
    relative = True

    def default_start(self, moments: Moments) -> Any:
        return moments.covariance

    def check(self, value: Array, name: str) -> None:
        _require_square(value, name)
        require_positive_definite(value, name)

    def n_free(self, value: Array) -> int:
        return len(value) * (len(value) + 1) // 2

    def move(self, value: Array, change: Array, floor: Floor) -> Array:
        stretch = np.zeros_like(value)
        stretch[np.tril_indices(len(value))] = change
        # With √2, equal lengths in these coordinates are equal relative changes of the matrix.
        np.fill_diagonal(stretch, np.exp(np.diag(stretch) / math.sqrt(2)))
        factor = np.linalg.cholesky(value) @ stretch
        return factor @ factor.T


class Orthogonal(Square):
    def default_start(self, moments: Moments) -> Any:
        return moments.axes

    def check(self, value: Array, name: str) -> None:
        _require_square(value, name)
        require_orthogonal(value, name)

    def n_free(self, value: Array) -> int:
        return len(value) * (len(value) - 1) // 2

    def move(self, value: Array, change: Array, floor: Floor) -> Array:
        turn = np.zeros_like(value)
        turn[np.tril_indices(len(value), -1)] = change
        return value @ expm(turn - turn.T)


def _require_square(value: Array, name: str) -> None:
    if value.ndim != 2 or value.shape[0] != value.shape[1]:
        raise ValueError(f"{name} must be a square matrix; its shape is {value.shape}.")


def fixed_value(constraint: Real, value: Any, name: str) -> Any:
    """Check a value at which a user fixes a parameter. Return it as a float or as tuples, which compare and print."""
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


def _as_tuples(array: Array) -> Any:
    return tuple(map(_as_tuples, array)) if array.ndim else float(array)


def _parameter(constraint: Real) -> Any:
    def check(_: Any, field: Any, value: Array) -> None:
        require_finite(value, field.name)
        constraint.check(value, field.name)

    return attrs.field(converter=frozen_array, validator=check, eq=ARRAYS_EQUAL, metadata={"constraint": constraint})


def real(start: Start = None) -> Any:
    """Declare a parameter of a `DensityComponent` that may take any values.

    `start` is a constant or a function of the rows' `Moments`, and fixes the parameter's shape.
    The default is the mean.
    """
    return _parameter(Real(start))


def positive(start: Start = None) -> Any:
    """Declare a positive parameter. It starts by default at each column's standard deviation."""
    return _parameter(Positive(start))


def interval(lower: float, upper: float, start: Start = None) -> Any:
    """Declare a parameter between two bounds, of which one may be infinite.

    By default it has a value for each column, and starts halfway, or at 1 from its only bound.
    """
    numeric = isinstance(lower, numbers.Real) and isinstance(upper, numbers.Real)
    if not numeric or not lower < upper or (math.isinf(lower) and math.isinf(upper)):
        raise ValueError(
            f"An interval needs two numbers in rising order, one of them finite; got {lower!r}, {upper!r}."
        )
    return _parameter(Interval(start, float(lower), float(upper)))


def positive_definite(start: Start = None) -> Any:
    """Declare a positive definite matrix. It starts by default at the covariance."""
    return _parameter(PositiveDefinite(start))


def orthogonal(start: Start = None) -> Any:
    """Declare an orthogonal matrix. It starts by default at the eigenvectors of the covariance."""
    return _parameter(Orthogonal(start))
