"""How a family declares its parameters. Each constraint has free coordinates, in which a fit moves the value."""

import math
import numbers
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike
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
from mixframe.data.survey.floors import Floor
from mixframe.data.survey.overview import Moments

Start = Callable[[Moments], Any] | float | None
Bounds = tuple[float, float] | None

_EDGE = 1e-9
"""How near a parameter may come to a bound of its interval, as a share of the width."""
_ON_BOUND = 1e-4
"""Damped steps approach a bound without reaching it. A value within this share of it rests on it."""


@attrs.frozen
class Real:
    """No constraint. The other constraints override what differs.

    `within` holds the bounds of a fit, on which an estimate may rest. A value given by hand may lie beyond them.
    """

    start: Start = None
    within: Bounds = attrs.field(default=None, kw_only=True)

    relative: ClassVar[bool] = False
    """Whether a move is relative to the value, so that a small one is small beside any component's width."""

    def default_start(self, moments: Moments) -> Any:
        return moments.mean

    def first_value(self, moments: Moments) -> Array:
        start = self.default_start if self.start is None else self.start
        return self.bounded(np.asarray(start(moments) if callable(start) else start, dtype=float))

    def check(self, value: Array, name: str) -> None:
        """Raise an error if a value given by hand breaks the constraint."""

    def n_free(self, value: Array) -> int:
        return value.size

    def move(self, value: Array, change: Array, floor: Floor) -> Array:
        """Return the value at the given coordinates, whose natural size is about one."""
        change = change.reshape(value.shape)
        if self.relative:
            return self.moved(value, change)
        spread = floor.spread if value.shape == floor.spread.shape else np.median(floor.spread)
        if self.start is not None:
            # The parameter may be in the data's units or have none, so take a size between the two.
            spread = np.clip(np.abs(value), np.minimum(spread, 1), np.maximum(spread, 1))
        return self.moved(value, change * spread)

    def moved(self, value: Array, change: Array | float) -> Array:
        """Change the coordinate of each entry."""
        return value + change

    def distance(self, value: Array, target: Array) -> Array:
        """Return the change for which `moved` reaches the target."""
        return target - value

    def bounded(self, value: Array) -> Array:
        return value if self.within is None else np.minimum(np.maximum(value, self.within[0]), self.within[1])

    def is_on_bound(self, value: Array) -> np.ndarray:
        on_each = np.isclose(np.asarray(value)[..., None], self.within or (), rtol=_ON_BOUND, atol=0)
        return np.asarray(on_each.any(axis=-1))

    def is_pressed(self, value: Array, score: Array) -> np.ndarray:
        """Mark the entries that are on a bound, and that the score would take beyond it."""
        ahead = self.moved(value, 1e-3 * np.sign(score))
        return self.bounded(ahead) != ahead

    def filled(self, value: Array, shape: tuple[int, ...]) -> Array:
        """Give the parameter's shape to a value at which a user fixes it."""
        return np.broadcast_to(value, shape)


class Positive(Real):
    relative = True

    def default_start(self, moments: Moments) -> Any:
        return moments.sd

    def check(self, value: Array, name: str) -> None:
        require_positive(value, name)

    def moved(self, value: Array, change: Array | float) -> Array:
        return np.maximum(value * np.exp(change), np.minimum(value, 1e-100))

    def distance(self, value: Array, target: Array) -> Array:
        return np.log(target / value)


@attrs.frozen
class Interval(Real):
    """Its coordinate is the logit of the share of the width, or the log of the distance to the only bound."""

    lower: float = -math.inf
    upper: float = math.inf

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

    def moved(self, value: Array, change: Array | float) -> Array:
        return np.where(change == 0, value, self._from_free(self._to_free(value) + change))

    def distance(self, value: Array, target: Array) -> Array:
        return self._to_free(target) - self._to_free(value)

    def is_on_bound(self, value: Array) -> np.ndarray:
        width = self.upper - self.lower
        near = _ON_BOUND * (width if math.isfinite(width) else 1)
        return super().is_on_bound(value) | (np.minimum(value - self.lower, self.upper - value) < near)

    def _to_free(self, value: Array) -> Array:
        if math.isfinite(width := self.upper - self.lower):
            return logit(np.clip((value - self.lower) / width, _EDGE, 1 - _EDGE))
        return np.log(np.maximum(np.minimum(value - self.lower, self.upper - value), _EDGE))

    def _from_free(self, free: Array) -> Array:
        if math.isfinite(width := self.upper - self.lower):
            return np.minimum(self.lower + width * expit(free), self.upper)
        return self.lower + np.exp(free) if math.isfinite(self.lower) else self.upper - np.exp(free)


class Simplex(Real):
    """Probabilities that sum to one along the last axis. The coordinates are the logs of all but the largest."""

    relative = True

    def default_start(self, moments: Moments) -> Any:
        return np.full(len(moments.mean), 1 / len(moments.mean))

    def first_value(self, moments: Moments) -> Array:
        value = super().first_value(moments)
        self.check(value, "start")
        # At zero the coordinate has no effect on the density, so start a little inside.
        value = np.where(value > 0, value, 0.01 / value.shape[-1])
        return value / value.sum(axis=-1, keepdims=True)

    def check(self, value: Array, name: str) -> None:
        if not value.ndim or np.any(value < 0) or np.any(np.abs(value.sum(axis=-1) - 1) > 1e-6):
            raise ValueError(f"{name} must hold probabilities that sum to 1 along its last axis; got {value}.")

    def is_on_bound(self, value: Array) -> np.ndarray:
        return np.minimum(value, 1 - value) < _ON_BOUND

    def n_free(self, value: Array) -> int:
        return value.size - value.size // value.shape[-1]

    def move(self, value: Array, change: Array, floor: Floor) -> Array:
        logs = np.zeros(value.shape)
        logs[np.arange(value.shape[-1]) != value.argmax(axis=-1)[..., None]] = change
        moved = np.maximum(value, _EDGE**2) * np.exp(logs)
        return moved / moved.sum(axis=-1, keepdims=True)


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


@cache
def declared_constraints(family: type) -> dict[str, Real]:
    """Return the constraint of each parameter that a family has declared with the functions below."""
    return {f.name: f.metadata["constraint"] for f in attrs.fields(family) if "constraint" in f.metadata}


@cache
def law_constraints(family: type) -> dict[str, Real]:
    """Do `declared_constraints` for the parameters of a mixing law or of an axis's law, which are plain numbers."""
    for name, constraint in declared_constraints(family).items():
        if isinstance(constraint, Square | Simplex) or not isinstance(constraint.start, numbers.Real):
            raise TypeError(
                f"Declare {family.__name__}.{name} with kit.real, positive or interval, and with a number as its start."
            )
    return declared_constraints(family)


def _parameter(constraint: Real) -> Any:
    if (bounds := constraint.within) is not None:
        if len(bounds) != 2 or not bounds[0] <= bounds[1]:
            raise ValueError(f"within must be a lower and an upper bound; got {bounds!r}.")
        constraint.check(np.array(bounds, dtype=float), "within")
        if isinstance(constraint.start, numbers.Real) and not bounds[0] <= float(constraint.start) <= bounds[1]:
            raise ValueError(f"start must lie within the bounds {bounds}; got {constraint.start!r}.")

    def check(_: Any, field: Any, value: Array) -> None:
        require_finite(value, field.name)
        constraint.check(value, field.name)

    return attrs.field(converter=frozen_array, validator=check, eq=ARRAYS_EQUAL, metadata={"constraint": constraint})


def real(start: Start = None, *, within: Bounds = None) -> Any:
    """Declare a parameter that may take any values.

    `start` is a constant or a function of the rows' `Moments`, and fixes the parameter's shape.
    The default is the mean. `within` gives bounds that a fit keeps to, and on which it may end.
    """
    return _parameter(Real(start, within=within))


def positive(start: Start = None, *, within: Bounds = None) -> Any:
    """Declare a positive parameter. It starts by default at each column's standard deviation."""
    return _parameter(Positive(start, within=within))


def interval(lower: float, upper: float, start: Start = None, *, within: Bounds = None) -> Any:
    """Declare a parameter between two bounds, of which one may be infinite.

    By default it has a value for each column, and starts halfway, or at 1 from its only bound.
    """
    numeric = isinstance(lower, numbers.Real) and isinstance(upper, numbers.Real)
    if not numeric or not lower < upper or (math.isinf(lower) and math.isinf(upper)):
        raise ValueError(
            f"An interval needs two numbers in rising order, one of them finite; got {lower!r}, {upper!r}."
        )
    return _parameter(Interval(start, float(lower), float(upper), within=within))


def simplex(start: Callable[[Moments], Any] | ArrayLike | None = None) -> Any:
    """Declare probabilities that sum to one, or a matrix with such rows. By default they are p equal ones."""
    return _parameter(Simplex(start))  # type: ignore[arg-type]


def positive_definite(start: Start = None) -> Any:
    """Declare a positive definite matrix. It starts by default at the covariance."""
    return _parameter(PositiveDefinite(start))


def orthogonal(start: Start = None) -> Any:
    """Declare an orthogonal matrix. It starts by default at the eigenvectors of the covariance."""
    return _parameter(Orthogonal(start))
