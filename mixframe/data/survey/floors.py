"""What a family may know of the whole data, and the floor that keeps its scale from vanishing."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np
from scipy.linalg.lapack import dpotrf

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, matrix, vector
from mixframe.data.survey.donors import filled
from mixframe.data.tables.levels import Levels
from mixframe.numerics.matrices import conditioned, lifted
from mixframe.numerics.patterns import has_gaps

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
    def _is_coarse(self) -> bool:
        """Whether some column is rounded enough for ties to shape a fit."""
        return bool((self.resolution > _COARSE * self.spread).any())

    @cached_property
    def _varying(self) -> np.ndarray:
        return ~self.constant & ((self.flat**2).sum(axis=1) < 1 - 1e-8)

    def _flat_within(self, columns: Sequence[int]) -> Array:
        """Return the flat directions that involve no other columns than these."""
        if not len(others := np.delete(self.flat, list(columns), axis=0)):
            return self.flat
        sizes, directions = np.linalg.eigh(others.T @ others)
        return self.flat @ directions[:, sizes < 1e-10]

    def lift(self, matrix: Array) -> Array:
        """Return the most likely scale matrix above the floor, given the most likely of all."""
        return lifted(matrix, self.variances)

    def touches(self, matrix: Array) -> bool:
        """Say whether a scale matrix is on the floor in a direction in which the data do vary."""
        return bool(self._contacts(matrix, np.zeros(len(matrix))))

    def _contacts(self, scale: Array, location: Array) -> list[Contact]:
        """Find where a scale matrix, or a vector of variances, rests on the floor."""
        diagonal = scale if scale.ndim == 1 else scale.diagonal()
        least = conditioned(self.variances, diagonal)
        alone = (diagonal < _NEAR * least) & self._varying
        if not alone.any() and (scale.ndim == 1 or dpotrf(scale - np.diag(_NEAR * least))[1] == 0):
            return []
        contacts = [Contact((j,), float(location[j])) for j in np.flatnonzero(alone).tolist()]
        rest = np.flatnonzero(~alone & self._varying)
        if scale.ndim == 1 or len(rest) < 2:
            return contacts
        flat = self.flat[rest] * self.spread[rest, None]
        factor = np.linalg.cholesky(scale[np.ix_(rest, rest)] + flat @ flat.T + np.diag(least[rest]))
        root = np.linalg.solve(factor, np.diag(np.sqrt(least[rest])))
        _, sizes, directions = np.linalg.svd(root)
        narrow = directions[sizes**2 > 1 / (1 + _NEAR)] / np.sqrt(least[rest])
        return contacts + [self._contact(rest, direction, location) for direction in narrow]

    def _contact(self, columns: np.ndarray, direction: Array, location: Array) -> Contact:
        """Name the columns that count in a linear combination."""
        loadings = np.abs(direction) * self.spread[columns]
        involved = columns[loadings > 0.1 * loadings.max()].tolist()
        return Contact(tuple(involved), float(location[involved[0]]) if len(involved) == 1 else None)

    def _contacts_along(self, axes: Array, sds: Array, location: Array) -> list[Contact]:
        """Find which of some standard deviations, along the columns of `axes`, rest on the floor."""
        narrow = (sds**2 < _NEAR * self.along(axes) ** 2) & self.varies_along(axes)
        return [self._contact(np.arange(len(axes)), axis, location) for axis in axes.T[narrow]]

    def along(self, axes: Array) -> Array:
        """Return the least standard deviation along each of the unit vectors in the columns of `axes`."""
        return np.sqrt(self.variances @ axes**2)

    def varies_along(self, axes: Array) -> np.ndarray:
        """Say, for each column of `axes`, whether the data vary in that direction."""
        standard = axes * self.spread[:, None]
        flat = np.maximum(((self.flat.T @ standard) ** 2).sum(axis=0), (standard[self.constant] ** 2).sum(axis=0))
        return flat < (1 - 1e-8) * (standard**2).sum(axis=0)


@attrs.frozen(eq=False)
class Moments:
    """The weighted mean and covariance of some rows."""

    mean: Array
    covariance: Array

    @property
    def sd(self) -> Array:
        """The standard deviation of each column."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def axes(self) -> Array:
        """The eigenvectors of the covariance as columns, widest first."""
        axes = np.linalg.eigh(self.covariance)[1][:, ::-1]
        # Fix the signs, which LAPACK leaves open.
        return axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))])


@attrs.frozen(eq=False, slots=False)
class DataSummary:
    """The whole data set, as `Component.initialize` sees it.

    Attributes
    ----------
    total_weight : float
        The sum of the row weights; without weights, the number of rows.
    row_weight : float
        The weight that counts as one row: 1, or the mean weight if that is less.
    center, lower, upper : ndarray of shape (p,)
        The mean and the range of each column.
    floor : Floor
        The lower bound on a component's scale.
    """

    total_weight: float
    row_weight: float
    center: Array
    lower: Array
    upper: Array
    floor: Floor
    _levels: tuple[Levels, ...] = attrs.field(default=(), kw_only=True, repr=False)
    """For a table that is read by a schema, the levels of each column, which a column of numbers has none of."""
    _embedding: Callable[[Array], Array] | None = attrs.field(default=None, kw_only=True, repr=False)
    """For such a table, the map from rows to the points that starts measure distances between."""

    @cached_property
    def _derived(self) -> dict[Hashable, Any]:
        """The summaries of some columns, or of transformed ones, which all starts share."""
        return {}

    def _of_columns(self, columns: tuple[int, ...]) -> "DataSummary":
        if columns not in self._derived:
            own, floor = list(columns), self.floor
            flat = floor._flat_within(own)[own]
            part = Floor(floor.spread[own], flat, resolution=floor.resolution[own], constant=floor.constant[own])
            levels = tuple(self._levels[j] for j in own) if self._levels else ()
            vectors = self.center[own], self.lower[own], self.upper[own]
            self._derived[columns] = DataSummary(self.total_weight, self.row_weight, *vectors, part, levels=levels)
        return self._derived[columns]

    @property
    def spread(self) -> Array:
        """The standard deviation of each column, without rows so far out that they would swamp it."""
        return self.floor.spread

    @property
    def _likelihood_unit(self) -> float:
        """A difference in log-likelihood that just matters: 1, or more on large data, or less for tiny weights."""
        return max(self.row_weight, self.total_weight / 1000)

    def moments(self, X: Array, weights: Array) -> Moments:
        """Return the moments of weighted rows, with the covariance kept above the floor."""
        shares = weights / weights.sum()
        mean = self.center + shares @ (X - self.center)
        scaled = (X - mean) * np.sqrt(shares)[:, None]
        return Moments(mean, self.floor.lift(scaled.T @ scaled))

    def _filled(self, X: Array) -> Array:
        """Return X itself if it has no gaps, and else a completion that is good enough to start from."""
        return filled(X, self.center, self.spread) if has_gaps(X) else X

    def _column_moments(self, X: Array, weights: Array) -> tuple[Array, Array]:
        """Return the mean and the variances alone, in O(np)."""
        mine = weights > 0
        shares, centred = weights[mine] / weights.sum(), X[mine] - self.center
        shift = shares @ centred
        centred -= shift
        return self.center + shift, np.maximum(shares @ (centred * centred), self.floor.variances)
