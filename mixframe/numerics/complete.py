"""The geometry of rows without gaps, in the ways that are quickest for different shapes."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.lazy import lazy
from mixframe.numerics.geometry import Ellipsoids, Geometry, Latent
from mixframe.numerics.matrices import apply, outer, product, transposed

_MOST_CANCELLATION = 1e4
"""Expanded squares may be this many times as large as the distance that they add up to."""
_LARGE_BLOCK = 5_000
"""With more values than this, arithmetic costs more than the calls that start it."""
_FEW_PRODUCTS = 10_000
_FEW_TRANSFORMED = 25_000
_CACHED_PRODUCTS = 600_000
_MOST_KEPT = 7
"""Expanded rows are kept between passes if they take at most this many times the room of the rows."""


def measure(ellipsoids: Ellipsoids, columns: Array, kept: dict[Any, Any] | None = None) -> Geometry:
    """Choose the quickest way for one mixture's components.

    What depends on the rows alone is stored in `kept`, and taken from there the next time.
    """
    size, p = ellipsoids.location.shape[-2:]
    if size == 1:
        return Centred(ellipsoids, columns)
    most_columns = 6 * size - 3 if columns.size * p / 2 < _CACHED_PRODUCTS else 8 + 1.2 * size
    if ellipsoids.is_diagonal or p <= most_columns:
        return Expanded(ellipsoids, columns, kept)
    if columns.size > _LARGE_BLOCK:
        middle = _middle(columns)
        if not np.count_nonzero(_is_far(ellipsoids, ellipsoids.location - middle)):
            return Banded(ellipsoids, columns, middle)
    return Centred(ellipsoids, columns)


class Centred(Geometry):
    """Subtracts each location from the rows, which is exact wherever they lie."""

    def __init__(self, ellipsoids: Ellipsoids, columns: Array) -> None:
        self._describe(ellipsoids)
        self._ellipsoids, self._columns = ellipsoids, columns
        lead = ellipsoids.location.shape[:-1]
        # A large block is visited by one component at a time, so that its copies stay in the cache.
        self._parts: list[Any] = list(np.ndindex(lead)) if columns.size > _LARGE_BLOCK else [...]
        self.distances = np.empty((*lead, columns.shape[1]))
        if ellipsoids.skewness is not None:
            self.projections = np.empty_like(self.distances)
        for part in self._parts:
            white = self._white(part)
            np.einsum("...ij,...ij->...j", white, white, out=self.distances[part])
            if ellipsoids.skewness is not None:
                self.projections[part] = product(ellipsoids.white_skewness[part][..., None, :], white)[..., 0, :]

    def _centred(self, part: Any) -> Array:
        return self._columns - self._ellipsoids.location[part][..., None]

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


class _AboutMiddle(Geometry):
    """Subtracts the middle of the rows once, for all components, and corrects the results for their locations.

    `features` begins with a row of ones and the rows so shifted.
    """

    def __init__(self, ellipsoids: Ellipsoids, middle: Array, features: Array) -> None:
        self._describe(ellipsoids)
        self._ellipsoids, self._features, self._offset = ellipsoids, features, ellipsoids.location - middle
        if ellipsoids.skewness is not None:
            slope = ellipsoids.times(ellipsoids.precision, ellipsoids.skewness)
            linear = np.concatenate([-np.vecdot(slope, self._offset)[..., None], slope], axis=-1)
            self.projections = product(linear, features[: self.dimension + 1])

    def _recentred(self, raw: Array, second: Array, latent: Latent) -> list[Array]:
        """Return `sums`, given the sums of τ times the features and times the shifted rows' products."""
        offset, p = self._offset, self.dimension
        total, first = raw[..., 0], raw[..., 1 : p + 1].copy()
        centred = first - raw[..., :1] * offset
        if second.ndim == first.ndim:
            sums = [total, centred, second - offset * (first + centred)]
        else:
            cross = outer(offset, (first + centred) * 0.5)
            sums = [total, centred, second - (cross + transposed(cross))]
        if latent.tu is not None:
            skew = product(latent.tu, self._features[: p + 1].T)
            sums.append(skew[..., 1:] - skew[..., :1] * offset)
        return sums


class Banded(_AboutMiddle):
    """Whitens the rows for all components at once, in bands that leave out most of the zeros of each L⁻¹."""

    def __init__(self, ellipsoids: Ellipsoids, columns: Array, middle: Array) -> None:
        (p, n), lead = columns.shape, ellipsoids.location.shape[:-1]
        super().__init__(ellipsoids, middle, _shifted(columns, middle, 1 + p))
        affine = _affine(ellipsoids.whitener, self._offset)
        height = 8 * min(1 + p // 64, 4)
        self.distances = np.zeros((*lead, n))
        for top in range(0, p, height):
            band = affine[..., top : top + height, : 1 + top + height]
            white = product(band.reshape(*lead[:-1], -1, band.shape[-1]), self._features[: band.shape[-1]])
            white = white.reshape(*lead, -1, n)
            self.distances += np.einsum("...ij,...ij->...j", white, white)

    def sums(self, weights: Array, latent: Latent) -> list[Array]:
        rows, roots = self._features[1:], np.sqrt(latent.t)
        weighted, second = np.empty_like(rows), np.empty(self._ellipsoids.scale.shape)
        for part in np.ndindex(roots.shape[:-1]):
            np.multiply(rows, roots[part], out=weighted)
            second[part] = weighted.dot(weighted.T)
        return self._recentred(product(latent.t, self._features.T), second, latent)


class Expanded(_AboutMiddle):
    """Keeps 1, x and the products x_j x_k, so that all distances are one matrix product and all sums another.

    That cancels badly for a component that is narrow and far from the middle of the rows, so any
    such component is centred instead.
    """

    def __init__(self, ellipsoids: Ellipsoids, columns: Array, kept: dict[Any, Any] | None = None) -> None:
        self._is_diagonal = ellipsoids.is_diagonal
        kept, key = {} if kept is None else kept, (Expanded, self._is_diagonal)
        middle, features = kept.get(key) or _features(columns, self._is_diagonal)
        if len(features) <= _MOST_KEPT * len(columns) + 1:
            kept[key] = middle, features
        super().__init__(ellipsoids, middle, features)
        self._far, self._exact = _is_far(ellipsoids, self._offset), None
        if np.count_nonzero(self._far):
            self._exact = Centred(ellipsoids.part(self._far), columns)
            if ellipsoids.skewness is not None:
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
        raw, p = product(latent.t, self._features.T), self.dimension
        sums = self._recentred(
            raw, raw[..., p + 1 :] if self._is_diagonal else raw.take(_pairs(p).positions, -1), latent
        )
        if self._exact is not None:
            own = Latent(latent.t[self._far], None if latent.tu is None else latent.tu[self._far])
            for values, exact in zip(sums, self._exact.sums(weights[self._far], own), strict=True):
                values[self._far] = exact
        return sums


def room_by_axis(shape: tuple[int, ...], n: int) -> Array:
    """Return an empty (M, G, p, n) array that is stored with p first, so that (M, G, n) weights meet long runs."""
    return np.empty((shape[2], *shape[:2], n)).transpose(1, 2, 0, 3)


def transformed(matrices: Array, locations: Array, columns: Array) -> Array:
    """Return A(x − μ) for each of a stack of matrices and locations: shape (M, G, p, n).

    For much work the rows are shifted once for all, except for those for which that would cancel badly.
    """
    (m, g, p), n = locations.shape, columns.shape[-1]
    result = room_by_axis(locations.shape, n)
    if m * g == 1 or columns.ndim > 2 or result.size <= _FEW_TRANSFORMED:
        return np.matmul(matrices, np.subtract(columns, locations[..., None], order="C"), out=result)
    middle = _middle(columns)
    offsets = locations - middle
    affine, stored = _affine(matrices, offsets).transpose(2, 0, 1, 3), result.transpose(2, 0, 1, 3)
    np.matmul(affine.reshape(-1, 1 + p), _shifted(columns, middle, 1 + p), out=stored.reshape(-1, n))
    far = apply(np.abs(matrices), np.abs(offsets)).max(axis=-1) > _MOST_CANCELLATION
    for part in zip(*np.nonzero(far), strict=True):
        np.matmul(matrices[part], columns - locations[part][:, None], out=result[part])
    return result


def _affine(matrices: Array, offsets: Array) -> Array:
    """Return the matrices that take 1 and the shifted rows x to A(x − offset)."""
    return np.concatenate([matrices @ -offsets[..., None], matrices], axis=-1)


def _is_far(ellipsoids: Ellipsoids, offsets: Array) -> np.ndarray:
    """Mark the components whose distances or sums would cancel badly if they were taken about a point so far off."""
    squares, precisions = offsets * offsets, ellipsoids.precision
    if not ellipsoids.is_diagonal:
        variances, precisions = ellipsoids.diagonals
        squares += variances
    return np.vecdot(precisions, squares) > _MOST_CANCELLATION * offsets.shape[-1]


class _Pairs(NamedTuple):
    """The entries j ≤ k of a symmetric matrix, row by row."""

    rows: np.ndarray
    columns: np.ndarray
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
    return _Pairs(rows, columns, rows * p + columns, np.where(rows == columns, -0.5, -1.0), positions)


def _flat(matrices: Array) -> Array:
    return matrices.reshape(*matrices.shape[:-2], -1)


def _middle(columns: Array) -> Array:
    some = columns[:, :: 1 + columns.shape[1] // 64]
    return np.add.reduce(some, 1) / some.shape[1]


def _shifted(columns: Array, middle: Array, n_features: int) -> Array:
    """Return room for so many features, with the first filled in: 1 and x − middle."""
    features = np.empty((n_features, columns.shape[1]))
    features[0] = 1
    np.subtract(columns, middle[:, None], out=features[1 : len(columns) + 1])
    return features


def _features(columns: Array, diagonal: bool) -> tuple[Array, Array]:
    """Return about the middle of the rows, and the rows expanded about it."""
    p, middle = len(columns), _middle(columns)
    features = _shifted(columns, middle, 1 + p + (p if diagonal else p * (p + 1) // 2))
    x, products = features[1 : p + 1], features[p + 1 :]
    if diagonal:
        np.multiply(x, x, out=products)
    elif products.size < _FEW_PRODUCTS:
        np.multiply(x.take(_pairs(p).rows, 0), x.take(_pairs(p).columns, 0), out=products)
    else:
        for j, start in enumerate(_pairs(p).positions.diagonal().tolist()):
            np.multiply(x[j], x[j:], out=features[start : start + p - j])
    return middle, features
