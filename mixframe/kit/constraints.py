"""Constrained parameters, each with free coordinates around its current value."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy.linalg import expm

from mixframe.basics.aliases import Array
from mixframe.basics.fields import (
    ARRAYS_EQUAL,
    frozen_array,
    require_finite,
    require_orthogonal,
    require_positive,
    require_positive_definite,
)
from mixframe.data.floors import VARIANCE_FLOOR, Floor, Moments

Start = Callable[[Moments], Any] | float | None


@attrs.frozen
class Real:
    """No constraint. The other constraints override what differs."""

    start: Start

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

    def lift(self, value: Array, floor: Floor) -> Array:
        """Raise a scale to its floor."""
        return value

    def collapsed(self, value: Array, floor: Floor) -> bool:
        return False


class Positive(Real):
    def default_start(self, moments: Moments) -> Any:
        return moments.sd

    def check(self, value: Array, name: str) -> None:
        require_positive(value, name)

    def move(self, value: Array, change: Array, floor: Floor) -> Array:
        return value * np.exp(change.reshape(value.shape))

    def _least(self, floor: Floor) -> Array:
        return self.first_value(Moments(floor.spread, np.diag(VARIANCE_FLOOR * floor.spread**2)))

    def _is_scale(self, floor: Floor) -> np.ndarray:
        """A parameter whose start shrinks with the covariance is a scale, and has a floor."""
        return self._least(floor) < 1e-2 * self.first_value(Moments(floor.spread, np.diag(floor.spread**2)))

    def lift(self, value: Array, floor: Floor) -> Array:
        return np.maximum(value, np.where(self._is_scale(floor), self._least(floor), 1e-100))

    def collapsed(self, value: Array, floor: Floor) -> bool:
        low = self._is_scale(floor) & (value < 4 * self._least(floor))
        # Each direction in which the data do not vary excuses one scale.
        return int(np.sum(low)) > floor.flat.shape[1]


class PositiveDefinite(Real):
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
        np.fill_diagonal(stretch, np.exp(np.diag(stretch)))
        factor = np.linalg.cholesky(value) @ stretch
        return factor @ factor.T

    def _is_scale(self, floor: Floor) -> bool:
        covariance = np.diag(floor.spread**2)
        start, shrunk = (self.first_value(Moments(floor.spread, covariance * factor)) for factor in (1, 1e-6))
        return start.shape == covariance.shape and bool(shrunk.trace() < 1e-5 * start.trace())

    def lift(self, value: Array, floor: Floor) -> Array:
        return floor.lift(value) if self._is_scale(floor) else value

    def collapsed(self, value: Array, floor: Floor) -> bool:
        return self._is_scale(floor) and floor.touches(value)


class Orthogonal(Real):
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


def positive_definite(start: Start = None) -> Any:
    """Declare a positive definite matrix. It starts by default at the covariance."""
    return _parameter(PositiveDefinite(start))


def orthogonal(start: Start = None) -> Any:
    """Declare an orthogonal matrix. It starts by default at the eigenvectors of the covariance."""
    return _parameter(Orthogonal(start))
