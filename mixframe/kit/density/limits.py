"""What the data's floor means for a declared parameter.

A parameter's `start` says how it depends on the covariance of the rows. Its value for rows as narrow
as the floor is therefore its limit: a least value for a scale, and a greatest for a concentration.
"""

from functools import cached_property

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.survey.floors import Contact, Floor, contact_along, floor_contacts
from mixframe.data.survey.overview import Moments
from mixframe.kit.constraints import Positive, PositiveDefinite, Real
from mixframe.numerics.matrices import symmetric

_NEAR = 1.2
"""A variance within this multiple of its floor rests on it."""
_LEAST_POWER = 0.15
"""A start that varies as a lower power of the variance than this is no measure of width."""


@attrs.frozen(eq=False, slots=False)
class Surroundings:
    """Where a component lies: on which floor, about which mean and, if it has any, along which axes."""

    floor: Floor
    center: Array
    discrete: np.ndarray
    axes: Array | None

    @cached_property
    def narrowest(self) -> list[Moments]:
        """The moments of rows that are on the floor, and of rows that are just clear of it."""
        return [Moments(self.center, np.diag(factor * self.floor.variances)) for factor in (1, _NEAR)]


class Limit:
    """No limit. The others override what differs."""

    resting = False
    """Whether the parameter is on its limit or nearly so."""

    def lift(self, value: Array) -> Array:
        """Return the nearest value within the limit."""
        return value

    def stop(self, moved: Array) -> Array:
        """End a move from the present value at the limit."""
        return self.lift(moved)

    def carried(self, value: Array, around: Surroundings) -> Array:
        """Move the entries that rest on the limit along with it, when the axes turn."""
        return value

    def pressed(self, score: Array) -> Array:
        """Return, as orthonormal rows, the directions in which the score presses against the limit."""
        return np.empty((0, len(score)))

    def contacts(self) -> list[Contact]:
        return []


@attrs.frozen(eq=False)
class EntryLimit(Limit):
    """A limit for each entry. `side` is 1 where it is a least value, −1 where a greatest, and else 0."""

    value: Array
    limit: Array
    side: Array
    near: np.ndarray
    around: Surroundings
    constraint: Real

    @classmethod
    def of(cls, constraint: Real, value: Array, around: Surroundings) -> Limit:
        by_column = value.shape == around.center.shape
        with np.errstate(all="ignore"):
            if by_column and around.axes is not None:
                variances = around.floor.along(around.axes) ** 2
                limit, clear = (_isotropic_starts(constraint, around.center, f * variances) for f in (1, _NEAR))
            else:
                limit, clear = (constraint.first_value(moments) for moments in around.narrowest)
            power = np.log(clear / limit) / np.log(_NEAR)
        if limit.shape != value.shape:
            return Limit()
        measures_width = (np.abs(power) > _LEAST_POWER) & (limit > 0) & np.isfinite(power)
        if by_column and around.axes is None:
            measures_width &= ~around.discrete
        side = np.where(measures_width, np.sign(power), 0)
        return cls(value, limit, side, measures_width & ((value < clear) == (side > 0)), around, constraint)

    @property
    def resting(self) -> bool:  # type: ignore[override]
        return bool(self.near.any())

    def _beyond(self, value: Array, limit: Array) -> np.ndarray:
        return ((self.side > 0) & (value < limit)) | ((self.side < 0) & (value > limit))

    def lift(self, value: Array) -> Array:
        return np.where(self._beyond(value, self.limit), self.limit, value)

    def stop(self, moved: Array) -> Array:
        # The limit shifts with the mean. Forcing the value to follow would lose likelihood.
        limit = np.where(self._beyond(self.value, self.limit), self.value, self.limit)
        return np.where(self._beyond(moved, limit), limit, moved)

    def carried(self, value: Array, around: Surroundings) -> Array:
        there = EntryLimit.of(self.constraint, value, around) if self.resting else None
        if not isinstance(there, EntryLimit):
            return value
        return value * np.divide(there.limit, self.limit, out=np.ones_like(value), where=self.near)

    def pressed(self, score: Array) -> Array:
        return np.eye(len(score))[self.near.ravel() & (self.side.ravel() * score < 0)]

    def contacts(self) -> list[Contact]:
        floor, center, columns = (
            self.around.floor,
            self.around.center,
            np.arange(len(self.around.center)),
        )
        if self.value.shape != center.shape:
            varying = [
                j
                for j in np.flatnonzero(floor.varies_along(np.eye(len(center)))).tolist()
                if self._measures_width_of(j)
            ]
            value = float(center[varying[0]]) if len(varying) == 1 else None
            return [Contact(tuple(varying), value)] if varying else []
        axes = np.eye(len(center)) if self.around.axes is None else self.around.axes
        return [contact_along(floor, columns, axis, center) for axis in axes.T[self.near & floor.varies_along(axes)]]

    def _measures_width_of(self, column: int) -> bool:
        """Say whether an entry that rests on its limit is a measure of this column's width."""
        variances = self.around.floor.variances.copy()
        variances[column] *= _NEAR
        with np.errstate(all="ignore"):
            wider = self.constraint.first_value(Moments(self.around.center, np.diag(variances)))
        return bool(np.any(self.near & (wider != self.limit)))


def _isotropic_starts(constraint: Real, center: Array, variances: Array) -> Array:
    """Return entry j of the start for rows with variance j in every direction, whichever way it orders the axes."""
    eye = np.eye(len(center))
    starts = [np.broadcast_to(constraint.first_value(Moments(center, v * eye)), center.shape) for v in variances]
    return np.diagonal(starts)


@attrs.frozen(eq=False, slots=False)
class MatrixLimit(Limit):
    """The floor under a scale matrix or, if `inverse`, the ceiling over a precision matrix."""

    value: Array
    inverse: bool
    around: Surroundings

    @classmethod
    def of(cls, constraint: Real, value: Array, around: Surroundings) -> Limit:
        if value.shape != around.center.shape * 2:
            return Limit()
        limit, clear = (constraint.first_value(moments).trace() for moments in around.narrowest)
        power = np.log(clear / limit) / np.log(_NEAR)
        return cls(value, bool(power < 0), around) if abs(power) > 0.8 else Limit()

    def _scale(self, value: Array) -> Array:
        return symmetric(np.linalg.inv(value).astype(float)) if self.inverse else value

    @cached_property
    def _narrow(self) -> Array:
        """The directions on the floor, as columns, in the coordinates that whiten the matrix."""
        factor = np.linalg.cholesky(self.value)
        root = (factor.T if self.inverse else np.linalg.inv(factor)) * np.sqrt(self.around.floor.variances)
        shares, directions = np.linalg.eigh(root @ root.T)
        return directions[:, shares > 1 / _NEAR]

    @property
    def resting(self) -> bool:  # type: ignore[override]
        return bool(self._narrow.size)

    def lift(self, value: Array) -> Array:
        scale = self._scale(value)
        lifted = self.around.floor.lift(scale)
        return value if lifted is scale else self._scale(lifted)

    def pressed(self, score: Array) -> Array:
        rows, columns = np.tril_indices(len(self.value))
        lengths = np.where(rows == columns, np.sqrt(0.5), 1)
        gradient = np.zeros_like(self.value)
        gradient[rows, columns] = gradient[columns, rows] = score / lengths
        slopes, turn = np.linalg.eigh(self._narrow.T @ gradient @ self._narrow)
        narrow = (self._narrow @ turn).T[slopes > 0 if self.inverse else slopes < 0]
        changes = [symmetric(np.outer(u, v)) for i, u in enumerate(narrow) for v in narrow[: i + 1]]
        directions = np.reshape([change[rows, columns] * lengths for change in changes], (-1, len(score)))
        return directions / np.linalg.norm(directions, axis=1, keepdims=True)

    def contacts(self) -> list[Contact]:
        return floor_contacts(self.around.floor, self._scale(self.value), self.around.center)


@attrs.frozen(eq=False)
class DeclaredLimit(Limit):
    """The bounds that a parameter was declared `within`. They take the place of the floor."""

    value: Array
    constraint: Real

    def lift(self, value: Array) -> Array:
        return self.constraint.bounded(value)

    def pressed(self, score: Array) -> Array:
        return np.eye(len(score))[self.constraint.is_pressed(self.value.ravel(), score)]


def limit_of(constraint: Real, value: Array, around: Surroundings) -> Limit:
    if constraint.within is not None:
        return DeclaredLimit(value, constraint)
    if isinstance(constraint, PositiveDefinite):
        return MatrixLimit.of(constraint, value, around)
    # A probability cannot exceed one, so whole numbers need no floor.
    if isinstance(constraint, Positive) and not around.discrete.all():
        return EntryLimit.of(constraint, value, around)
    return Limit()
