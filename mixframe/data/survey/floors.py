"""The floor that keeps a component's scale from vanishing, and where a component rests on it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np
from scipy.linalg.lapack import dpotrf

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, matrix, vector
from mixframe.numerics.matrices import conditioned, lifted

VARIANCE_FLOOR = 1e-10
"""The least variance of a component, as a share of the data's, in a column that has no resolution."""

_COARSE = 0.01
_NEAR = 1.2
"""A variance within this multiple of its floor rests on it."""


class Contact(NamedTuple):
    """A direction in which a component rests on the floor: its columns, and the value if it is one column."""

    columns: tuple[int, ...]
    value: float | None


def _mask(value: Any) -> np.ndarray:
    mask = np.array(value, dtype=bool, ndmin=1)
    mask.setflags(write=False)
    return mask


_ZEROS = attrs.Factory(lambda floor: np.zeros_like(floor.spread), takes_self=True)


@attrs.frozen(slots=False)
class Floor:
    """A lower bound on scale: no component is narrower than the step to which the data were recorded.

    Attributes
    ----------
    spread : ndarray of shape (p,)
        The unit of each column.
    flat : ndarray of shape (p, k)
        Orthonormal directions, in those units, in which the data do not vary. They are not looked
        for if every scale matrix is diagonal.
    resolution : ndarray of shape (p,)
        The step h of each column, or 0 if it has none.
    constant : ndarray of shape (p,)
        Whether each column is constant.
    """

    spread: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    flat: Array = attrs.field(converter=matrix, eq=ARRAYS_EQUAL)
    resolution: Array = attrs.field(default=_ZEROS, converter=vector, eq=ARRAYS_EQUAL, kw_only=True)
    constant: np.ndarray = attrs.field(default=_ZEROS, converter=_mask, eq=ARRAYS_EQUAL, kw_only=True)

    _common_to_stack: ClassVar[bool] = True

    @classmethod
    def around(cls, spread: Array) -> "Floor":
        """Return a floor for data that vary in every direction."""
        return cls(spread, np.empty((len(spread), 0)))

    @cached_property
    def variances(self) -> Array:
        """The least variance in each column, h²/2π. A normal density then peaks at 1/h, a whole cell's probability."""
        relative = (self.resolution == 0) | ((self.flat**2).sum(axis=1) > 1e-8)
        return np.maximum(self.resolution**2 / (2 * np.pi), relative * VARIANCE_FLOOR * self.spread**2)

    @cached_property
    def _varying(self) -> np.ndarray:
        return ~self.constant & ((self.flat**2).sum(axis=1) < 1 - 1e-8)

    def lift(self, matrix: Array) -> Array:
        """Return the most likely scale matrix above the floor, given the most likely of all."""
        return lifted(matrix, self.variances)

    def touches(self, matrix: Array) -> bool:
        """Say whether a scale matrix is on the floor in a direction in which the data do vary."""
        return bool(floor_contacts(self, matrix, np.zeros(len(matrix))))

    def along(self, axes: Array) -> Array:
        """Return the least standard deviation along each of the unit vectors in the columns of `axes`."""
        return np.sqrt(self.variances @ axes**2)

    def varies_along(self, axes: Array) -> np.ndarray:
        """Say, for each column of `axes`, whether the data vary in that direction."""
        standard = axes * self.spread[:, None]
        flat = np.maximum(((self.flat.T @ standard) ** 2).sum(axis=0), (standard[self.constant] ** 2).sum(axis=0))
        return flat < (1 - 1e-8) * (standard**2).sum(axis=0)


def is_coarse(floor: Floor) -> bool:
    """Say whether some column is rounded enough for ties to shape a fit."""
    return bool((floor.resolution > _COARSE * floor.spread).any())


def flat_within(floor: Floor, columns: Sequence[int]) -> Array:
    """Return the flat directions that involve no other columns than these."""
    if not len(others := np.delete(floor.flat, list(columns), axis=0)):
        return floor.flat
    sizes, directions = np.linalg.eigh(others.T @ others)
    return floor.flat @ directions[:, sizes < 1e-10]


def floor_contacts(floor: Floor, scale: Array, location: Array) -> list[Contact]:
    """Find where a scale matrix, or a vector of variances, rests on the floor."""
    diagonal = scale if scale.ndim == 1 else scale.diagonal()
    least = conditioned(floor.variances, diagonal)
    alone = (diagonal < _NEAR * least) & floor._varying
    if not alone.any() and (scale.ndim == 1 or dpotrf(scale - np.diag(_NEAR * least))[1] == 0):
        return []
    contacts = [Contact((j,), float(location[j])) for j in np.flatnonzero(alone).tolist()]
    rest = np.flatnonzero(~alone & floor._varying)
    if scale.ndim == 1 or len(rest) < 2:
        return contacts
    flat = floor.flat[rest] * floor.spread[rest, None]
    factor = np.linalg.cholesky(scale[np.ix_(rest, rest)] + flat @ flat.T + np.diag(least[rest]))
    root = np.linalg.solve(factor, np.diag(np.sqrt(least[rest])))
    _, sizes, directions = np.linalg.svd(root)
    narrow = directions[sizes**2 > 1 / (1 + _NEAR)] / np.sqrt(least[rest])
    return contacts + [contact_along(floor, rest, direction, location) for direction in narrow]


def contacts_along(floor: Floor, axes: Array, sds: Array, location: Array) -> list[Contact]:
    """Find which of some standard deviations, along the columns of `axes`, rest on the floor."""
    narrow = (sds**2 < _NEAR * floor.along(axes) ** 2) & floor.varies_along(axes)
    return [contact_along(floor, np.arange(len(axes)), axis, location) for axis in axes.T[narrow]]


def contact_along(floor: Floor, columns: np.ndarray, direction: Array, location: Array) -> Contact:
    """Name the columns that count in a linear combination: those whose spread or whose step is a large part of it."""
    loadings = np.abs(direction) * np.array([floor.spread, floor.resolution])[:, columns]
    involved = columns[(loadings > [[0.1], [0.5]] * loadings.max(axis=1, keepdims=True)).any(axis=0)].tolist()
    return Contact(tuple(involved), float(location[involved[0]]) if len(involved) == 1 else None)
