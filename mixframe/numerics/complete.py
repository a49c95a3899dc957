"""The geometry of rows without gaps: `Centred` is the plain way, and `Expanded` the quick one for few columns."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.lazy import lazy
from mixframe.numerics.geometry import Ellipsoids, Geometry, Latent
from mixframe.numerics.matrices import diagonal_of, outer, product

_MOST_CANCELLATION = 1e4
"""Expanded squares may be this many times as large as the distance that they add up to."""
_LARGEST_SQUARE = 1e200
"""Larger expanded terms may overflow, with either sign."""
_LARGE_BLOCK = 5_000
"""With more values than this, arithmetic costs more than the calls that start it."""
_FEW_VALUES = 12_000
"""If all components' centred rows hold fewer values, expanding costs more in calls than it saves in arithmetic."""
_CACHED_PRODUCTS = 600_000
"""The most expanded values that stay in the cache. Beyond it, expanding pays only for more components."""


def measure(ellipsoids: Ellipsoids, columns: Array) -> Geometry:
    """Choose the quicker way. Expanding costs p²/2 for each row, and pays if enough components share that work."""
    n_components, p = ellipsoids.location.shape[-2:]
    if ellipsoids.location.size * columns.shape[1] < _FEW_VALUES:
        return Centred(ellipsoids, columns)
    most_columns = 6 * n_components - 3 if columns.size * p / 2 < _CACHED_PRODUCTS else 8 + 1.2 * n_components
    if n_components > 1 and (ellipsoids.is_diagonal or p <= most_columns):
        return Expanded(ellipsoids, columns)
    return Centred(ellipsoids, columns)


class Centred(Geometry):
    """Subtracts each location from the rows, which is exact wherever they lie. Each may have rows of its own."""

    def __init__(self, ellipsoids: Ellipsoids, columns: Array) -> None:
        self._describe(ellipsoids)
        self._ellipsoids, self._columns = ellipsoids, columns
        lead = ellipsoids.location.shape[:-1]
        # A large block is visited by one component at a time, so that its copies stay in the cache.
        self._parts: list[Any] = list(np.ndindex(lead)) if math.prod(columns.shape[-2:]) > _LARGE_BLOCK else [...]
        self.distances = np.empty((*lead, columns.shape[-1]))
        if ellipsoids.skewness is not None:
            self.projections = np.empty_like(self.distances)
        for part in self._parts:
            white = self._white(part)
            np.einsum("...ij,...ij->...j", white, white, out=self.distances[part])
            if ellipsoids.skewness is not None:
                self.projections[part] = product(ellipsoids.white_skewness[part][..., None, :], white)[..., 0, :]

    def _centred(self, part: Any) -> Array:
        return (self._columns if self._columns.ndim == 2 else self._columns[part]) - self._ellipsoids.location[part][
            ..., None
        ]

    def _white(self, part: Any) -> Array:
        whitener, centred = self._ellipsoids.whitener[part], self._centred(part)
        if self._ellipsoids.is_diagonal:
            return np.multiply(centred, whitener[..., None], out=centred)
        return product(whitener, centred)

    def widened_distances(self) -> Array:
        if not (self.squared_slant > _MOST_CANCELLATION**1.5).any():
            return super().widened_distances()
        means = self.projections / (1 + self.squared_slant)
        residuals = self._white(...) - self._ellipsoids.white_skewness[..., None] * means[..., None, :]
        return (residuals * residuals).sum(axis=-2) + means * means

    def sums(self, weights: Array, latent: Latent) -> list[Array]:
        first, second = np.empty(self._ellipsoids.location.shape), np.empty(self._ellipsoids.scale.shape)
        skew, roots = np.empty_like(first), np.sqrt(latent.t)
        for part in self._parts:
            rows = self._centred(part)
            if latent.tu is not None:
                skew[part] = product(rows, latent.tu[part][..., None])[..., 0]
            rows *= roots[part][..., None, :]
            first[part] = product(rows, roots[part][..., None])[..., 0]
            # NumPy sees that this product is symmetric, and does half of the work.
            second[part] = np.vecdot(rows, rows) if self._ellipsoids.is_diagonal else product(rows, rows.mT)
        return [np.add.reduce(latent.t, -1), first, second, *([] if latent.tu is None else [skew])]


class Expanded(Geometry):
    """Expands the rows to 1, x and x_j x_k, so that all distances are one matrix product and all sums another.

    With `Centred` alone, a default Gaussian fit of 500,000 rows, 10 columns and 5 components takes 1.35 times as
    long, and a diagonal one with 50 components 1.86 times. Here x is measured from the middle of the rows. That
    cancels badly for a component that is narrow and far from the middle, so any such component is centred instead.
    """

    def __init__(self, ellipsoids: Ellipsoids, columns: Array) -> None:
        self._describe(ellipsoids)
        self._ellipsoids, self._is_diagonal = ellipsoids, ellipsoids.is_diagonal
        middle, self._features = _features(columns, self._is_diagonal)
        self._offset = ellipsoids.location - middle
        x = self._features[1 : self.dimension + 1]
        may_overflow = not np.vecdot(x, x).max() < _LARGEST_SQUARE
        self._far = _is_far(ellipsoids, self._offset) | may_overflow
        self._exact = Centred(ellipsoids.part(self._far), columns) if np.count_nonzero(self._far) else None
        if ellipsoids.skewness is not None:
            slope = ellipsoids.times(ellipsoids.precision, ellipsoids.skewness)
            linear = np.concatenate([-np.vecdot(slope, self._offset)[..., None], slope], axis=-1)
            self.projections = product(linear, self._features[: self.dimension + 1])
            if self._exact is not None:
                self.projections[self._far] = self._exact.projections

    def _coefficients(self, constant: Any) -> Array:
        """Return those of the features in constant − y'Σ⁻¹y/2."""
        precision, pairs = self._ellipsoids.precision, None if self._is_diagonal else _pairs(self.dimension)
        pull = self._ellipsoids.times(precision, self._offset)
        squares = precision * -0.5 if pairs is None else _flat(precision).take(pairs.flat, -1) * pairs.factors
        return np.concatenate([constant - 0.5 * np.vecdot(pull, self._offset)[..., None], pull, squares], axis=-1)

    @lazy
    def distances(self) -> Array:  # type: ignore[override]
        distances = product(-2.0 * self._coefficients(0.0), self._features)
        if self._exact is not None:
            distances[self._far] = self._exact.distances
        return distances

    def log_normal(self) -> Array:
        log_density = product(self._coefficients(self.log_constant), self._features)
        if self._exact is not None:
            log_density[self._far] = self._exact.log_normal()
        return log_density

    def sums(self, weights: Array, latent: Latent) -> list[Array]:
        raw, offset, p = product(latent.t, self._features.T), self._offset, self.dimension
        # These sums are about the middle of the rows, and must be moved to each location.
        total, first = raw[..., 0], raw[..., 1 : p + 1]
        centred = first - total[..., None] * offset
        if self._is_diagonal:
            second = raw[..., p + 1 :] - offset * (first + centred)
        else:
            cross = outer(offset, (first + centred) * 0.5)
            second = raw.take(_pairs(p).positions, -1) - (cross + cross.mT)
        sums = [total, centred, second]
        if latent.tu is not None:
            skew = product(latent.tu, self._features[: p + 1].T)
            sums.append(skew[..., 1:] - skew[..., :1] * offset)
        if self._exact is not None:
            own = Latent(latent.t[self._far], None if latent.tu is None else latent.tu[self._far])
            for values, exact in zip(sums, self._exact.sums(weights[self._far], own), strict=True):
                values[self._far] = exact
        return sums


def _is_far(ellipsoids: Ellipsoids, offsets: Array) -> np.ndarray:
    """Mark the components whose distances or sums would cancel badly if they were taken about a point so far off."""
    squares, precisions = offsets * offsets, ellipsoids.precision
    if not ellipsoids.is_diagonal:
        squares, precisions = squares + diagonal_of(ellipsoids.scale), diagonal_of(precisions)
    return ~(np.vecdot(precisions, squares) <= _MOST_CANCELLATION * offsets.shape[-1])


class _Pairs(NamedTuple):
    """The entries j ≤ k of a symmetric matrix, row by row."""

    flat: np.ndarray
    factors: Array
    """What each entry of A is multiplied by in −x'Ax/2."""
    positions: np.ndarray
    """For each entry of the whole matrix, the place of its product among the features."""


@lru_cache(maxsize=8)
def _pairs(p: int) -> _Pairs:
    rows, columns = np.triu_indices(p)
    positions = np.empty((p, p), np.intp)
    positions[rows, columns] = positions[columns, rows] = 1 + p + np.arange(len(rows))
    return _Pairs(rows * p + columns, np.where(rows == columns, -0.5, -1.0), positions)


def _flat(matrices: Array) -> Array:
    return matrices.reshape(*matrices.shape[:-2], -1)


def _features(columns: Array, diagonal: bool) -> tuple[Array, Array]:
    """Return about the middle of the rows, and the rows expanded about it."""
    p, n = columns.shape
    some = columns[:, :: 1 + n // 64]
    middle = np.add.reduce(some, 1) / some.shape[1]
    features = np.empty((1 + p + (p if diagonal else p * (p + 1) // 2), n))
    features[0] = 1
    x = np.subtract(columns, middle[:, None], out=features[1 : p + 1])
    if diagonal:
        np.multiply(x, x, out=features[p + 1 :])
    else:
        for j, start in enumerate(_pairs(p).positions.diagonal().tolist()):
            np.multiply(x[j], x[j:], out=features[start : start + p - j])
    return middle, features
