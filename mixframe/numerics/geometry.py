"""Where rows lie relative to a stack of locations and scale matrices, and weighted sums of those rows.

Parameters have any leading axes, written (...), and rows are the columns of a (p, n) array. A
diagonal scale matrix is a vector of variances, and then nothing here costs more than O(np).
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.lazy import lazy
from mixframe.numerics.matrices import apply, diagonal_of, inverse_cholesky

LOG_2PI = float(np.log(2 * np.pi))


@attrs.frozen(eq=False, slots=False)
class Ellipsoids:
    """Locations μ, scale matrices Σ and perhaps skewness vectors α, with what follows from them alone."""

    location: Array
    scale: Array
    skewness: Array | None

    @property
    def is_diagonal(self) -> bool:
        return self.scale.ndim == self.location.ndim

    @lazy
    def whitener(self) -> Array:
        """L⁻¹, where Σ = LL'."""
        return 1 / np.sqrt(self.scale) if self.is_diagonal else inverse_cholesky(self.scale)

    @lazy
    def precision(self) -> Array:
        return 1 / self.scale if self.is_diagonal else self.whitener.mT @ self.whitener

    @lazy
    def log_constant(self) -> Array:
        """−½ log|2πΣ|, of shape (..., 1)."""
        roots = self.whitener if self.is_diagonal else diagonal_of(self.whitener)
        return np.add.reduce(np.log(roots), -1, keepdims=True) - roots.shape[-1] * LOG_2PI / 2

    @lazy
    def white_skewness(self) -> Array:
        assert self.skewness is not None
        return self.times(self.whitener, self.skewness)

    @lazy
    def squared_slant(self) -> Array:
        """α'Σ⁻¹α, of shape (..., 1)."""
        return np.vecdot(self.white_skewness, self.white_skewness)[..., None]

    def times(self, matrices: Array, vectors: Array) -> Array:
        return matrices * vectors if self.is_diagonal else apply(matrices, vectors)

    def part(self, index: Any) -> "Ellipsoids":
        skewness = None if self.skewness is None else self.skewness[index]
        return Ellipsoids(self.location[index], self.scale[index], skewness)


class Latent(NamedTuple):
    """Each row's weight times E[τ], E[τu] and E[τu²], in the regression y = αu + N(0, Σ/τ)."""

    t: Array
    tu: Array | None = None
    tuu: Array | None = None


class Geometry(ABC):
    """Rows seen from each of some ellipsoids, with y = x − μ. Every array broadcasts to (..., n).

    Attributes
    ----------
    dimension
        The number of columns.
    log_constant
        −½ log|2πΣ|.
    distances
        y'Σ⁻¹y. The caller may overwrite it.
    projections, squared_slant
        α'Σ⁻¹y and α'Σ⁻¹α, if there is a skewness.
    """

    dimension: Any
    log_constant: Array
    distances: Array
    projections: Array
    squared_slant: Array

    def _describe(self, ellipsoids: Ellipsoids) -> None:
        self.dimension, self.log_constant = ellipsoids.location.shape[-1], ellipsoids.log_constant
        if ellipsoids.skewness is not None:
            self.squared_slant = ellipsoids.squared_slant

    def log_normal(self) -> Array:
        """Return the Gaussian log-density, in a new array or in that of `distances`."""
        log_density = self.distances
        log_density *= -0.5
        log_density += self.log_constant
        return log_density

    def widened_distances(self) -> Array:
        """Return y'(Σ + αα')⁻¹y."""
        # In this order, the product overflows only if the distance does.
        along = self.projections / (-1 - self.squared_slant)
        along *= self.projections
        along += self.distances
        return np.maximum(along, 0, out=along)

    @abstractmethod
    def sums(self, weights: Array, latent: Latent) -> list[Array]:
        """Return the sums of τ, τy and τyy', and then that of τuy if there is a skewness."""
