"""The covariance towards which the prior shrinks each cluster: a shape common to all, at the cluster's own size."""

from collections.abc import Iterable
from typing import Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array

_WIDEST = 25.0
"""Many rows are believed: the target is at most this multiple of their covariance, in any direction."""
_LEAST_SIZE = 0.01
"""A cluster with few rows gets at least this share of the typical size, or a few tied rows would stay a spike."""
_RIDGE = 1e-10


def matrix_power(matrix: Array, power: float) -> Array:
    """Raise a positive semi-definite matrix to a power."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-15 * values[-1]) ** power) @ vectors.T


@attrs.frozen(eq=False)
class Shapes:
    """The clusters' moments, and what they have in common.

    Covariances are in units of `sd`, the pooled standard deviations. For a diagonal fit each is only its diagonal.

    Attributes
    ----------
    common : ndarray
        Q, the mean of the clusters' covariances, each divided by its size.
    sizes : ndarray of shape (G,)
        The size of each cluster, as a multiple of Q, shrunk towards `typical_size` with the weight of one row.
    """

    n_rows: Array
    means: Array
    sd: Array
    covariances: Array
    common: Array
    sizes: Array
    typical_size: float

    @classmethod
    def of(cls, clusters: Iterable[tuple[Array, Array]], least: Array, row_weight: float, by_column: bool) -> Self:
        """Describe clusters that are each given as rows and their weights. `least` is a floor for the variances."""
        weights, means, covariances = map(
            np.array, zip(*(_moments(*c, least, by_column) for c in clusters), strict=True)
        )
        n_rows, p = weights / row_weight, len(least)
        pooled = np.average(covariances, axis=0, weights=n_rows)
        sd = np.sqrt(pooled if by_column else pooled.diagonal())
        covariances /= sd * sd if by_column else np.outer(sd, sd)

        # Only clusters with enough rows to span the columns say anything of the shape.
        spanning = n_rows > (2 if by_column else p + 1)
        voices = n_rows * spanning if spanning.any() else n_rows
        own_sizes = _sizes(covariances, np.average(covariances, axis=0, weights=n_rows))
        common = np.average((covariances.T / own_sizes).T, axis=0, weights=voices)
        if not (by_column or spanning.any()):
            common = (common + np.diag(common.diagonal())) / 2

        log_sizes = np.log(_sizes(covariances, common))
        typical, trust = np.average(log_sizes, weights=voices), 1 - 1 / np.maximum(n_rows, 1)
        return cls(
            n_rows, means, sd, covariances, common, np.exp(typical + trust * (log_sizes - typical)), np.exp(typical)
        )

    def placed(self, k: int, nodes: Array, ample_rows: int, at_least_typical: bool) -> Array:
        """Move standard normal nodes to the mean of cluster k, and give them its target covariance."""
        is_believed = self.n_rows[k] >= ample_rows
        least_share = 1.0 if at_least_typical else 0.0 if is_believed else _LEAST_SIZE
        target = self.common * max(self.sizes[k], least_share * self.typical_size)
        if target.ndim == 1:
            target = np.minimum(target, _WIDEST * self.covariances[k]) if is_believed else target
            return self.means[k] + self.sd * nodes * np.sqrt(target)
        root = matrix_power(target, 0.5)
        if is_believed:
            whitener = matrix_power(target, -0.5)
            ratios, directions = np.linalg.eigh(whitener @ self.covariances[k] @ whitener)
            root = (directions * np.sqrt(np.clip(_WIDEST * ratios, 0, 1))) @ directions.T @ root
        return self.means[k] + self.sd * (nodes @ root)


def _moments(X: Array, weights: Array, least: Array, by_column: bool) -> tuple[float, Array, Array]:
    shares = weights / weights.sum()
    mean = X[0] + shares @ (X - X[0])
    centred = X - mean
    if by_column:
        return weights.sum(), mean, np.maximum(shares @ (centred * centred), least)
    covariance = (centred.T * shares) @ centred
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), least))
    return weights.sum(), mean, covariance


def _sizes(covariances: Array, shape: Array) -> Array:
    """Return trace(shape⁻¹ S) / p for each covariance S."""
    if shape.ndim == 1:
        return (covariances / shape).mean(axis=1)
    precision = np.linalg.inv(shape + _RIDGE * np.diag(shape.diagonal()))
    return np.maximum((covariances * precision).sum(axis=(1, 2)) / len(shape), 1e-300)
