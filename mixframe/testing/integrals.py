"""Integrate a density without the family's sampler."""

from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np
from scipy.stats import qmc

from mixframe.basics.aliases import Array
from mixframe.data.tables.levels import on_heaps
from mixframe.protocol.support import Support, fold_rows, possible_rows, unwrap_rows

_REPLICATES = 8


@attrs.frozen(eq=False)
class Quadrature:
    """Points, and weights of shape (replicates, points in each), that integrate against a density.

    They are scrambled Sobol points under a t law with two degrees of freedom. A whole number stands
    for the cell around it, and an angle keeps to the turn around the rows.
    """

    points: Array
    weights: Array

    @classmethod
    def of(
        cls, log_density: Callable[[Array], Array], X: Array, supports: Sequence[Support], rng: np.random.Generator
    ) -> "Quadrature":
        """X holds typical rows, with their angles in one turn."""
        p, center = X.shape[1], np.median(X, axis=0)
        size = 2**11 if p == 1 else 2**14
        discrete = np.array([support.discrete for support in supports])
        is_heaped = np.array([bool(support.heaps) for support in supports])
        covariance = np.atleast_2d(np.cov(X.T)) * ~((is_heaped[:, None] | is_heaped) & ~np.eye(p, dtype=bool))
        factor = np.linalg.cholesky(covariance + np.diag(discrete / 4))
        u = np.concatenate([qmc.Sobol(p, seed=rng).random(size) for _ in range(_REPLICATES)]).clip(1e-12, 1 - 1e-12)
        standard = (2 * u - 1) / np.sqrt(2 * u * (1 - u))
        by_column = -1.5 * np.log(2 + standard**2) - np.log(np.diag(factor))
        points = center + standard @ factor.T
        points[:, discrete] = np.rint(points[:, discrete])
        for j in np.flatnonzero(is_heaped).tolist():
            # Half of the points go to the heaps, and the others count only beside them.
            heaps, is_moved = supports[j].heaps, rng.random(len(points)) < 0.5
            beside = np.where(on_heaps(points[:, j], heaps), np.inf, by_column[:, j])
            by_column[:, j] = np.where(is_moved, -np.log(len(heaps)), beside) - np.log(2)
            points[is_moved, j] = rng.choice(heaps, is_moved.sum())
        log_proposal = by_column.sum(axis=1)
        inside = possible_rows(supports, points) & (unwrap_rows(supports, points, center) == points).all(axis=1)
        points, weights = fold_rows(supports, points), np.zeros(len(points))
        with np.errstate(all="ignore"):
            weights[inside] = np.exp(log_density(points[inside]) - log_proposal[inside]) / size
        if np.isnan(weights).any():
            raise AssertionError("log_density gives NaN for some rows. Outside the support, give -inf.")
        return cls(points, weights.reshape(_REPLICATES, size))

    def total(self) -> tuple[Array, Array]:
        """Return the whole mass, and its standard error."""
        return _mean_and_error(self.weights.sum(axis=1))

    def shares_below(self, direction: Array, cuts: Array) -> tuple[Array, Array]:
        """Return the share of the mass with direction'x up to each cut, and its standard error."""
        values = (self.points @ direction).reshape(self.weights.shape)
        masses = np.column_stack([np.vecdot(self.weights, values <= cut) for cut in cuts])
        return _mean_and_error(masses / self.weights.sum(axis=1, keepdims=True))


def _mean_and_error(replicates: Array) -> tuple[Array, Array]:
    return replicates.mean(axis=0), replicates.std(axis=0, ddof=1) / np.sqrt(len(replicates))


def views(X: Array) -> Iterator[tuple[str, Array]]:
    """Name the directions along which two laws are compared: columns, and sums and differences of neighbours."""
    eye, spread = np.eye(X.shape[1]), X.std(axis=0)
    for j in range(len(eye)):
        yield f"column {j}", eye[j]
    for j in range(1, len(eye)):
        for word, sign in (("sum", 1), ("difference", -1)):
            yield f"the standardised {word} of columns {j - 1} and {j}", (eye[j - 1] + sign * eye[j]) / spread


def cuts_of(values: Array) -> Array:
    """Return quantiles, each raised a little so that rounding cannot split the values that tie with it."""
    quantiles = np.quantile(values, [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
    return quantiles + 1e-9 * np.ptp(quantiles)
