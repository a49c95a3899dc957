"""The geometry of rows without gaps, in the ways that are quickest for different shapes."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.numerics.geometry import Ellipsoids, Geometry, Latent
from mixframe.numerics.matrices import diagonal_of, outer

_MOST_CANCELLATION = 1e4
"""Expanded squares may be this many times as large as the distance that they add up to."""
_CACHED_VALUES = 40_000
_MOST_KEPT = 7
"""Expanded rows are kept between passes if they take at most this many times the room of the rows."""


def measure(ellipsoids: Ellipsoids, columns: Array, kept: dict[Any, Any] | None = None) -> Geometry:
    """Choose the quicker way for one mixture's components, whatever other mixtures are stacked with them.

    What depends on the rows alone is stored in `kept`, and taken from there the next time.
    """
    size, p = ellipsoids.location.shape[-2:]
    expand = size > 1 and (ellipsoids.is_diagonal or p + 3 <= 6 * size)
    return Expanded(ellipsoids, columns, kept) if expand else Centred(ellipsoids, columns)


class Centred(Geometry):
    """Subtracts each location from the rows, which is exact wherever they lie."""

    def __init__(self, ellipsoids: Ellipsoids, columns: Array) -> None:
        self._describe(ellipsoids)
        self._ellipsoids, self._columns = ellipsoids, columns
        lead = ellipsoids.location.shape[:-1]
        # A large block is visited by one component at a time, so that its copies stay in the cache.
        self._parts: list[Any] = list(np.ndindex(lead)) if columns.size > _CACHED_VALUES / 8 else [...]
        self.distances = np.empty((*lead, columns.shape[1]))
        if ellipsoids.skewness is not None:
            self.projections = np.empty_like(self.distances)
        for part in self._parts:
            white = self._white(part)
            np.einsum("...ij,...ij->...j", white, white, out=self.distances[part])
            if ellipsoids.skewness is not None:
                self.projections[part] = _product(ellipsoids.white_skewness[part][..., None, :], white)[..., 0, :]

    def _centred(self, part: Any) -> Array:
        return self._columns - self._ellipsoids.location[part][..., None]

    def _white(self, part: Any) -> Array:
        whitener, centred = self._ellipsoids.whitener[part], self._centred(part)
        if self._ellipsoids.is_diagonal:
            return np.multiply(centred, whitener[..., None], out=centred)
        return _product(whitener, centred)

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
                skew[part] = _product(rows, latent.tu[part][..., None])[..., 0]
            rows *= roots[part][..., None, :]
            first[part] = _product(rows, roots[part][..., None])[..., 0]
            # NumPy sees that this product is symmetric, and does half of the work.
            second[part] = np.vecdot(rows, rows) if self._ellipsoids.is_diagonal else _product(rows, rows.mT)
        return [np.add.reduce(latent.t, -1), first, second, *([] if latent.tu is None else [skew])]


class Expanded(Geometry):
    """Keeps 1, x and the products x_j x_k, so that all distances are one matrix product and all sums another.

    That cancels badly for a component that is narrow and far from the middle of the rows, so any
    such component is centred instead.
    """

    def __init__(self, ellipsoids: Ellipsoids, columns: Array, kept: dict[Any, Any] | None = None) -> None:
        self._describe(ellipsoids)
        self._is_diagonal, p = ellipsoids.is_diagonal, len(columns)
        kept, key = {} if kept is None else kept, (Expanded, self._is_diagonal)
        middle, features = kept.get(key) or _features(columns, self._is_diagonal)
        self._features: Array = features
        if len(self._features) <= _MOST_KEPT * p + 1:
            kept[key] = middle, self._features
        self._offset = offset = ellipsoids.location - middle

        precision = ellipsoids.precision
        pull = ellipsoids.times(precision, offset)
        squares = precision if self._is_diagonal else _flat(precision).take(_pairs(p).flat, -1) * _pairs(p).counts
        coefficients = np.concatenate([np.vecdot(pull, offset)[..., None], -2 * pull, squares], axis=-1)
        self.distances = _product(coefficients, self._features)
        if ellipsoids.skewness is not None:
            slope = ellipsoids.times(precision, ellipsoids.skewness)
            linear = np.concatenate([-np.vecdot(slope, offset)[..., None], slope], axis=-1)
            self.projections = _product(linear, self._features[: p + 1])

        if self._is_diagonal:
            cancellation = np.vecdot(pull, offset)
        else:
            cancellation = np.vecdot(diagonal_of(precision), offset * offset + diagonal_of(ellipsoids.scale))
        self._far, self._exact = cancellation > _MOST_CANCELLATION * p, None
        if np.count_nonzero(self._far):
            self._exact = Centred(ellipsoids.part(self._far), columns)
            self.distances[self._far] = self._exact.distances
            if ellipsoids.skewness is not None:
                self.projections[self._far] = self._exact.projections

    def sums(self, weights: Array, latent: Latent) -> list[Array]:
        offset, p = self._offset, self.dimension
        raw = _product(latent.t, self._features.T)
        total, first, second = raw[..., 0], raw[..., 1 : p + 1], raw[..., p + 1 :]
        centred = first - total[..., None] * offset
        if self._is_diagonal:
            sums = [total, centred, second - offset * (first + centred)]
        else:
            cross = outer(offset, (first + centred) * 0.5)
            sums = [total, centred, second.take(_pairs(p).positions, -1) - (cross + cross.mT)]
        if latent.tu is not None:
            skew = _product(latent.tu, self._features[: p + 1].T)
            sums.append(skew[..., 1:] - skew[..., :1] * offset)
        if self._exact is not None:
            own = Latent(latent.t[self._far], None if latent.tu is None else latent.tu[self._far])
            for values, exact in zip(sums, self._exact.sums(weights[self._far], own), strict=True):
                values[self._far] = exact
        return sums


class _Pairs(NamedTuple):
    """The entries j ≤ k of a symmetric matrix, row by row."""

    rows: np.ndarray
    columns: np.ndarray
    flat: np.ndarray
    counts: Array
    positions: np.ndarray
    """For each entry of the whole matrix, its place in that order."""


@lru_cache(maxsize=8)
def _pairs(p: int) -> _Pairs:
    rows, columns = np.triu_indices(p)
    positions = np.empty((p, p), np.intp)
    positions[rows, columns] = positions[columns, rows] = np.arange(len(rows))
    return _Pairs(rows, columns, rows * p + columns, np.where(rows == columns, 1.0, 2.0), positions)


def _flat(matrices: Array) -> Array:
    return matrices.reshape(*matrices.shape[:-2], -1)


def _features(columns: Array, diagonal: bool) -> tuple[Array, Array]:
    """Return about the middle of the rows, and the rows expanded about it."""
    p, n = columns.shape
    some = columns[:, :: 1 + n // 64]
    middle = np.add.reduce(some, 1) / some.shape[1]
    features = np.empty((1 + p + (p if diagonal else p * (p + 1) // 2), n))
    features[0] = 1
    x, products = np.subtract(columns, middle[:, None], out=features[1 : p + 1]), features[p + 1 :]
    if diagonal:
        np.multiply(x, x, out=products)
    elif products.size < _CACHED_VALUES / 4:
        np.multiply(x.take(_pairs(p).rows, 0), x.take(_pairs(p).columns, 0), out=products)
    else:
        for j, start in enumerate(_pairs(p).positions.diagonal().tolist()):
            np.multiply(x[j], x[j:], out=products[start : start + p - j])
    return middle, features


def _product(a: Array, b: Array) -> Array:
    # Unlike `@`, `dot` lets other threads run while it computes a small result.
    if b.ndim == 2 and a.size == a.shape[-2] * a.shape[-1]:
        return a.reshape(a.shape[-2:]).dot(b).reshape(*a.shape[:-1], -1)
    return a @ b
