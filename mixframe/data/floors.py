"""What a family may know of the whole data, and the floor that keeps its scale from vanishing."""

from functools import cached_property

import attrs
import numpy as np
from scipy.linalg.lapack import dpotrf

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, matrix, vector

VARIANCE_FLOOR = 1e-10
"""The least variance of a component in any direction, as a share of the data's."""

_LEAST_CONDITION = 1e-14


@attrs.frozen(slots=False)
class Floor:
    """A lower bound on scale, relative to the spread of the data.

    Attributes
    ----------
    spread : ndarray of shape (p,)
        The unit of each column.
    flat : ndarray of shape (p, k)
        Orthonormal directions, in those units, in which the data do not vary.
    """

    spread: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    flat: Array = attrs.field(converter=matrix, eq=ARRAYS_EQUAL)

    @classmethod
    def around(cls, spread: Array) -> "Floor":
        """Return a floor for data that vary in every direction."""
        return cls(spread, np.empty((len(spread), 0)))

    @cached_property
    def _units(self) -> Array:
        return np.outer(self.spread, self.spread)

    @cached_property
    def _variances(self) -> Array:
        return np.diag(self.spread**2)

    @cached_property
    def _precisions(self) -> Array:
        return self.spread**-2

    def _least(self, matrix: Array) -> float:
        # A matrix stretched by an outlier needs a higher floor to stay positive definite in float64.
        return max(VARIANCE_FLOOR, _LEAST_CONDITION * float(matrix.diagonal().dot(self._precisions)))

    def lift(self, matrix: Array) -> Array:
        """Return the most likely scale matrix above the floor, given the most likely of all."""
        least = self._least(matrix)
        if dpotrf(matrix - least * self._variances)[1] == 0:
            return matrix
        standard = matrix / self._units
        values, vectors = np.linalg.eigh(standard)
        lifted = standard + (vectors * np.maximum(least - values, 0)) @ vectors.T
        return (lifted + lifted.T) / 2 * self._units

    def touches(self, matrix: Array) -> bool:
        """Say whether a scale matrix is on the floor in a direction in which the data do vary."""
        narrowest = np.linalg.eigvalsh(matrix / self._units + self.flat @ self.flat.T)[0]
        return bool(narrowest < 4 * self._least(matrix))

    def along(self, axes: Array) -> Array:
        """Return the least standard deviation along each of the unit vectors in the columns of `axes`."""
        return np.sqrt(VARIANCE_FLOOR * (self.spread**2 @ axes**2))

    def varies_along(self, axes: Array) -> np.ndarray:
        """Say, for each column of `axes`, whether the data vary in that direction."""
        standard = axes * self.spread[:, None]
        return ((self.flat.T @ standard) ** 2).sum(axis=0) < (1 - 1e-8) * (standard**2).sum(axis=0)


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


@attrs.frozen(eq=False)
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

    @property
    def spread(self) -> Array:
        """The standard deviation of each column, without rows so far out that they would swamp it."""
        return self.floor.spread

    def moments(self, X: Array, weights: Array) -> Moments:
        """Return the moments of weighted rows, with the covariance kept above the floor."""
        shares = weights / weights.sum()
        mean = self.center + shares @ (X - self.center)
        scaled = (X - mean) * np.sqrt(shares)[:, None]
        return Moments(mean, self.floor.lift(scaled.T @ scaled))
