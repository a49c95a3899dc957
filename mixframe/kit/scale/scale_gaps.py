"""The exact method for gaps under a family with a scale matrix, whose marginals are of its own kind."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy.special import ndtri

from mixframe.basics.aliases import Array
from mixframe.gaps.drawing import choose_node
from mixframe.numerics.geometry import Ellipsoids, Geometry, Latent
from mixframe.numerics.incomplete import Regressed, measure_incomplete
from mixframe.numerics.patterns import Group
from mixframe.numerics.softmax import node_shares
from mixframe.protocol.gap_method import Evaluation, GapMethod, Uniforms

_GRID, _SPACING = np.linspace(-20, 20, 500, retstep=True)
_LOG_STRETCH = np.log(np.cosh(_GRID))


@attrs.frozen(eq=False)
class ScaleGaps(GapMethod):
    """The density and statistics come from the observed geometry. The rest of this class fills gaps.

    Given the observed values, the gaps are ŷ + Lv with LL' = C. The density of v is the family's own,
    and depends only on its length and on its part along a = L⁻¹r. So one dimension at a time is enough.
    """

    ellipsoids: Ellipsoids
    kernel: Callable[[Geometry], tuple[Array, Any]]
    """The family's log-densities and E-step, from the rows' geometry."""
    evaluate_on: Callable[[Geometry], Evaluation]

    def evaluate(self, group: Group) -> Evaluation:
        return self.evaluate_on(measure_incomplete(self.ellipsoids, group))

    def means(self, group: Group) -> Array:
        geometry, centers, roots, slants = self._conditional(group)
        if self.ellipsoids.skewness is None:
            return centers
        length = np.linalg.norm(slants, axis=1)
        middle, width, shares = self._along(geometry, length)
        along = middle + width * (shares @ np.sinh(_GRID))
        return centers + _times(roots, slants * (along / np.where(length > 0, length, 1))[:, None])

    def draws(self, group: Group, uniforms: Uniforms) -> Array:
        geometry, centers, roots, slants = self._conditional(group)
        k, u = group.n_gaps, uniforms(group.n_gaps + 4)
        length = np.linalg.norm(slants, axis=1)
        direction = np.where(length[:, None] > 0, slants / np.where(length > 0, length, 1)[:, None], np.eye(1, k))
        middle, width, shares = self._along(geometry, length)
        along = middle + width * np.sinh(_grid_draw(shares, u[:, k], u[:, k + 1]))
        white = along[:, None] * direction
        if k > 1:
            across = ndtri(u[:, :k])
            across -= np.vecdot(across, direction)[:, None] * direction
            radius = self._radius(_Extended(geometry, 1, along[:, None], length[:, None]), k - 1, u[:, k + 2 :])
            white += across * (radius / np.linalg.norm(across, axis=1))[:, None]
        return centers + _times(roots, white)

    def _conditional(self, group: Group) -> tuple[Geometry, Array, Array, Array]:
        """Return the observed geometry, and for each row μ + ŷ, L (or its diagonal) and a."""
        ellipsoids, gaps = self.ellipsoids, group.gaps.T
        geometry, centers = measure_incomplete(ellipsoids, group), ellipsoids.location[0, 0, gaps]
        if not isinstance(geometry, Regressed):
            roots = np.sqrt(ellipsoids.scale[0, 0, gaps])
            slants = 0 * roots if ellipsoids.skewness is None else ellipsoids.skewness[0, 0, gaps] / roots
            return geometry, centers, roots, slants
        roots, slants = np.linalg.cholesky(np.moveaxis(geometry.residual[0, 0], -1, 0)), np.zeros(gaps.shape)
        if ellipsoids.skewness is not None:
            slants = np.linalg.solve(roots, geometry.drift[0, 0].T[..., None])[group.pattern, :, 0]
        return geometry, centers + geometry.fill[0, 0].T, roots[group.pattern], slants

    def _latent(self, geometry: Geometry) -> tuple[Array, Array, Array]:
        """Return each row's E[τ], and the mean and variance of u when weighted by τ."""
        n = geometry.distances.shape[-1]
        latent = self.kernel(_Extended(geometry, 0, np.zeros((n, 1)), np.zeros((n, 1))))[1](np.ones((1, 1, n)))[0]
        t = np.fmax(np.fmin(latent.t[0, 0], 1e8), 1e-200)
        if latent.tu is None or latent.tuu is None:
            return t, np.zeros(n), np.zeros(n)
        mean = latent.tu[0, 0] / t
        return t, mean, np.fmax(latent.tuu[0, 0] / t - mean * mean, 0)

    def _along(self, geometry: Geometry, length: Array) -> tuple[Array, Array, Array]:
        """Return the law of v along a, as shares at middle + width × sinh(grid)."""
        t, mean, variance = self._latent(geometry)
        middle, width = length * mean, np.sqrt(1 / t + length**2 * variance) / 2
        nodes = middle[:, None] + width[:, None] * np.sinh(_GRID)
        log_density = self.kernel(_Extended(geometry, 1, nodes, length[:, None]))[0].reshape(nodes.shape)
        return middle, width, node_shares(np.nan_to_num(log_density, nan=-np.inf) + _LOG_STRETCH)

    def _radius(self, geometry: Geometry, k: int, u: Array) -> Array:
        """Draw the length of the remaining k entries of v."""
        middle, width = np.log(k / self._latent(geometry)[0]) / 2, 0.5 / np.sqrt(k)
        logs = middle[:, None] + width * np.sinh(_GRID / 4)
        log_density = self.kernel(_Extended(geometry, k, np.exp(logs), np.zeros((len(u), 1))))[0]
        log_masses = np.nan_to_num(log_density.reshape(logs.shape), nan=-np.inf) + k * logs
        shares = node_shares(log_masses + np.log(np.cosh(_GRID / 4)))
        return np.exp(middle + width * np.sinh(_grid_draw(shares, u[:, 0], u[:, 1]) / 4))


class _Extended(Geometry):
    """The geometry of one component's rows after k of their gaps are filled, in whitened coordinates.

    Each row is repeated for N values (n, N) of one such coordinate, along which the skewness is `slants`.
    The other new coordinates are zero.

    The constant is left out, so densities compare only within a row.
    """

    def __init__(self, geometry: Geometry, k: int, values: Array, slants: Array) -> None:
        def plus(old: Array, new: Array) -> Array:
            return np.broadcast_to(old.reshape(-1, 1) + new, values.shape).reshape(1, 1, -1).copy()

        self.dimension, self.log_constant = geometry.dimension + k, np.zeros((1, 1, 1))
        self.distances = plus(geometry.distances, values * values)
        if hasattr(geometry, "projections"):
            self.projections = plus(geometry.projections, values * slants)
            self.squared_slant = plus(geometry.squared_slant, slants * slants)

    def sums(self, weights: Array, latent: Latent) -> list[Array]:
        raise TypeError("These are nodes of an integral, and have no statistics.")


def _grid_draw(shares: Array, cell: Array, within: Array) -> Array:
    return _GRID[choose_node(shares, cell)] + (within - 0.5) * _SPACING


def _times(roots: Array, vectors: Array) -> Array:
    return roots * vectors if roots.ndim == 2 else (roots @ vectors[..., None])[..., 0]
