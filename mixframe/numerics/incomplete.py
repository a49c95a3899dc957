"""The geometry of rows with gaps: distances on the observed columns o, and sums completed on the missing ones m.

In y = αu + N(0, Σ/τ), let P = Σ⁻¹ and C = (P_mm)⁻¹. Then y_m = ŷ_m + ru + N(0, C/τ), where
ŷ_m = −C P_mo y_o and the drift is r = C (Pα)_m. The row ŷ, so completed, is as far from μ as y_o is in the marginal.
"""

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.numerics.geometry import LOG_2PI, Ellipsoids, Geometry, Latent
from mixframe.numerics.matrices import apply
from mixframe.numerics.patterns import Group

_MOST_SWEEPS = 6


def measure_incomplete(ellipsoids: Ellipsoids, group: Group) -> "Masked | Regressed":
    return Masked(ellipsoids, group) if ellipsoids.is_diagonal else Regressed(ellipsoids, group)


class Regressed(Geometry):
    """For full scale matrices. Only a k × k matrix is inverted for each pattern of k gaps.

    Attributes
    ----------
    fill : ndarray of shape (..., k, n)
        ŷ_m.
    residual : ndarray of shape (..., k, k, u)
        C, for each pattern.
    drift : ndarray of shape (..., k, u)
        r, for each pattern, if there is a skewness.
    """

    def __init__(self, ellipsoids: Ellipsoids, group: Group) -> None:
        self._group, self.dimension = group, len(group.columns) - group.n_gaps
        precision, pattern = ellipsoids.precision, group.pattern
        self.residual, log_determinant = _inverses(_flat(precision).take(group.pairs, -1))
        self.log_constant = (ellipsoids.log_constant + (group.n_gaps * LOG_2PI - log_determinant) / 2).take(pattern, -1)

        self._rows = rows = group.columns - ellipsoids.location[..., None]
        rows *= group.observed
        work = precision @ rows
        self.fill = self._regress(-_flat(work).take(group.cells, -1))
        _flat(rows)[..., group.cells] = self.fill
        white = np.matmul(ellipsoids.whitener, rows, out=work)
        self.distances = np.einsum("...ij,...ij->...j", white, white)

        if ellipsoids.skewness is not None:
            slope = apply(precision, ellipsoids.skewness).take(group.missing, -1)
            self.drift = _times(self.residual, slope)
            unseen = np.add.reduce(slope * self.drift, -2)
            self.squared_slant = np.maximum(ellipsoids.squared_slant - unseen, 0).take(pattern, -1)
            self.projections = (ellipsoids.white_skewness[..., None, :] @ white)[..., 0, :]

    def _regress(self, pulls: Array) -> Array:
        """Multiply by each row's C. With many gaps, a copy of C for each row would be too large."""
        group = self._group
        if group.n_gaps <= _MOST_SWEEPS:
            return _times(self.residual.take(group.pattern, -1), pulls)
        return np.stack(
            [np.add.reduce(row.take(group.pattern, -1) * pulls, -2) for row in np.moveaxis(self.residual, -3, 0)], -2
        )

    def sums(self, weights: Array, latent: Latent) -> list[Array]:
        group, rows, p = self._group, self._rows, len(self._group.columns)
        hidden = self.residual * np.add.reduceat(weights, group.firsts, -1)[..., None, None, :]
        skew = []
        if latent.tu is not None and latent.tuu is not None:
            # Complete each row at the τ-weighted mean of u. The spread of u about it is summed by pattern.
            mean_u = np.divide(latent.tu, latent.t, out=np.zeros_like(latent.t), where=latent.t > 0)
            _flat(rows)[..., group.cells] = self.fill + self.drift.take(group.pattern, -1) * mean_u[..., None, :]
            spread = self.drift * np.add.reduceat(latent.tuu - mean_u * latent.tu, group.firsts, -1)[..., None, :]
            hidden += spread[..., :, None, :] * self.drift[..., None, :, :]
            skew = [apply(rows, latent.tu) + _added_at(group.missing, spread, p)]
        weighted = rows * latent.t[..., None, :]
        second = weighted @ rows.mT
        second += _added_at(group.pairs, hidden, p * p).reshape(second.shape)
        return [np.add.reduce(latent.t, -1), apply(rows, latent.t), second, *skew]


class Masked(Geometry):
    """For diagonal scale matrices, where ŷ_m = 0, r = α_m and C = Σ_mm."""

    def __init__(self, ellipsoids: Ellipsoids, group: Group) -> None:
        self._ellipsoids, self._group, self.dimension = ellipsoids, group, len(group.columns) - group.n_gaps
        self._rows = rows = group.columns - ellipsoids.location[..., None]
        rows *= group.observed
        self._squares = rows * rows
        self.distances = (ellipsoids.precision[..., None, :] @ self._squares)[..., 0, :]
        self.log_constant = (np.log(2 * np.pi * ellipsoids.scale) / -2) @ group.observed
        if ellipsoids.skewness is not None:
            slope = ellipsoids.precision * ellipsoids.skewness
            self.projections = (slope[..., None, :] @ rows)[..., 0, :]
            self.squared_slant = (slope * ellipsoids.skewness) @ group.observed

    def sums(self, weights: Array, latent: Latent) -> list[Array]:
        gaps, skewness = (1 - self._group.observed).T, self._ellipsoids.skewness
        total, first = np.add.reduce(latent.t, -1), apply(self._rows, latent.t)
        second = apply(self._squares, latent.t) + (weights @ gaps) * self._ellipsoids.scale
        if latent.tu is None or latent.tuu is None or skewness is None:
            return [total, first, second]
        drift = (latent.tuu @ gaps) * skewness
        first += (latent.tu @ gaps) * skewness
        return [total, first, second + drift * skewness, apply(self._rows, latent.tu) + drift]


def _flat(matrices: Array) -> Array:
    return matrices.reshape(*matrices.shape[:-2], -1)


def _times(matrices: Array, vectors: Array) -> Array:
    """Multiply (..., k, k, n) by (..., k, n)."""
    return np.add.reduce(matrices * vectors[..., None, :, :], -2)


def _inverses(matrices: Array) -> tuple[Array, Array]:
    """Invert positive definite matrices of shape (..., k, k, u), and return their log-determinants too.

    Small ones are swept all at once, by Gauss and Jordan's elimination. LAPACK takes a microsecond for each, and
    a Gaussian fit of 100,000 rows and 10 columns, with a tenth of the values missing, then takes 1.2 times as long.
    """
    k = matrices.shape[-2]
    if k > _MOST_SWEEPS:
        last = np.moveaxis(matrices, -1, -3)
        logs = 2 * np.add.reduce(np.log(np.linalg.cholesky(last).diagonal(0, -2, -1)), -1)
        return np.moveaxis(np.linalg.inv(last).astype(float, copy=False), -3, -1), logs
    logs = np.zeros(())
    for j in range(k):
        pivot, column = matrices[..., j, j, :].copy(), matrices[..., :, j, :].copy()
        logs = logs + np.log(pivot)
        matrices[..., :, j, :] = 0
        matrices[..., j, j, :] = 1
        row = matrices[..., j, :, :] / pivot[..., None, :]
        matrices -= column[..., :, None, :] * row[..., None, :, :]
        matrices[..., j, :, :] = row
    return matrices, logs


def _added_at(positions: np.ndarray, values: Array, size: int) -> Array:
    """Add values, whose last axes are those of `positions`, into vectors of the given size."""
    lead = values.shape[: -positions.ndim]
    starts = np.arange(0, values.size // positions.size * size, size)
    sums = np.bincount((starts[:, None] + positions.ravel()).ravel(), values.ravel(), len(starts) * size)
    return sums.reshape(*lead, size).astype(float, copy=False)
