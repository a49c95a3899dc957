"""The sums that serve every family with a scale matrix, and least squares on them."""

from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.lazy import lazy
from mixframe.numerics.geometry import Geometry, Latent
from mixframe.numerics.matrices import outer
from mixframe.protocol.statistics import Statistics


@attrs.frozen(eq=False, slots=False)
class ScatterStats(Statistics):
    """Weighted sums of 1, τ, τy and τyy', then of τuy, τu and τu², where y = x − μ.

    For a diagonal scale, `tyy` is only the diagonal. `extra` holds a family's own sums.
    """

    weight: Array
    t: Array
    ty: Array
    tyy: Array
    tuy: Any = 0.0
    tu: Any = 0.0
    tuu: Any = 0.0
    extra: Any = 0.0

    @classmethod
    def of(cls, geometry: Geometry, weights: Array, latent: Latent, extra: Any) -> "ScatterStats":
        sums = geometry.sums(weights, latent)
        total = sums[0] if latent.t is weights else np.add.reduce(weights, -1)
        of_u = (np.add.reduce(values, -1) for values in latent[1:] if values is not None)
        return cls(total, *sums, *of_u, extra=extra)  # type: ignore[misc]

    def center(self, divisor: Array) -> tuple[Array, Array]:
        """Return the shift of μ and the new Σ, with α = 0."""
        shift = self.ty / self.t[..., None]
        if self.tyy.ndim == shift.ndim:
            return shift, (self.tyy - shift * self.ty) / divisor[..., None]
        return shift, (self.tyy - outer(shift, self.ty)) / divisor[..., None, None]

    @lazy
    def variance_of_u(self) -> Array:
        """The mean of τ(u − ū)²."""
        return np.maximum(self.tuu - self.tu * self.tu / self.t, 1e-12 * self.tuu) / self.weight

    @lazy
    def _about_means(self) -> tuple[Array, Array, Array, Array]:
        """The means of y and of u, and the means of τ(y − ȳ)(u − ū) and of τ(y − ȳ)(y − ȳ)'."""
        (mean, scatter), mean_u = self.center(self.weight), (self.tu / self.t)[..., None]
        return mean, mean_u, (self.tuy - mean_u * self.ty) / self.weight[..., None], scatter

    def regress(self, ridge: Any = 0.0) -> tuple[Array, Array, Array]:
        """Return the shift of μ, the new α and the new Σ, under a penalty of ridge × α'Σ⁻¹α/2 for each row."""
        mean, mean_u, covariance, scatter = self._about_means
        skewness = covariance / (self.variance_of_u + ridge)[..., None]
        explained = skewness * covariance if scatter.ndim == mean.ndim else outer(skewness, covariance)
        return mean - mean_u * skewness, skewness, scatter - explained
