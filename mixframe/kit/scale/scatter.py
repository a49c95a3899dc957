"""The sums that serve every family with a scale matrix, and least squares on them."""

from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array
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

    def square(self, vectors: Array, factors: Array) -> Array:
        """Return factor × vv' in the form of `tyy`."""
        scaled = vectors * factors[..., None]
        return vectors * scaled if self.tyy.ndim == self.ty.ndim else outer(vectors, scaled)

    def center(self, divisor: Array) -> tuple[Array, Array]:
        """Return the shift of μ and the new Σ, with α = 0."""
        shift = self.ty / self.t[..., None]
        if self.tyy.ndim == shift.ndim:
            return shift, (self.tyy - shift * self.ty) / divisor[..., None]
        return shift, (self.tyy - outer(shift, self.ty)) / divisor[..., None, None]

    @property
    def variation(self) -> Array:
        """The sum of τ(u − ū)²."""
        return np.maximum(self.tuu - self.tu * self.tu / self.t, 1e-12 * self.tuu)

    def regress(self, ridge: Any = 0.0) -> tuple[Array, Array, Array]:
        """Return the shift of μ, the new α and the new Σ, under a penalty of ridge × α'Σ⁻¹α/2 for each row."""
        shift, scatter = self.center(self.weight)
        mean_u, variation = self.tu / self.t, self.variation + ridge * self.weight
        skewness = (self.tuy - mean_u[..., None] * self.ty) / variation[..., None]
        scatter -= self.square(skewness, variation / self.weight)
        return shift - mean_u[..., None] * skewness, skewness, scatter
