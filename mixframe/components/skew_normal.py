"""The restricted multivariate skew-normal distribution."""

from typing import Any, Self

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.scale.half_normal import HALF_NORMAL_MEAN, HalfNormalSkewed
from mixframe.kit.scale.scale_component import Expectations
from mixframe.kit.scale.slanted import MAX_SLANT
from mixframe.numerics.geometry import Geometry, Latent


@attrs.frozen(slots=False)
class SkewNormal(HalfNormalSkewed):
    """The skew-normal distribution: X = μ + δ|U| + N, with U standard normal and N ~ N(0, Σ).

    With Ω = Σ + δδ', f(x) = 2 φ(x; μ, Ω) Φ(δ'Ω⁻¹(x − μ) / √(1 − δ'Ω⁻¹δ)).

    Parameters
    ----------
    location : array-like of shape (p,)
        μ.
    scale : array-like of shape (p, p)
        Σ, positive definite.
    skewness : array-like of shape (p,)
        δ.
    structure : str, default "VVV"
        The constraint on Σ when it is fitted.
    max_slant : float, default 100
        The bound on √(δ'Σ⁻¹δ) in a fit. Without one, the likelihood of a small sample often rises
        for ever towards a density with a hard edge. A bound near 20 keeps the edge soft and
        converges sooner, at a cost in likelihood.
    """

    def _kernel(self, geometry: Geometry) -> tuple[Array, Expectations]:
        distances, slant, sd = self._project(geometry)
        tilt = special.log_ndtr(slant)

        def expect(weights: Array) -> tuple[Latent, float]:
            mills = HALF_NORMAL_MEAN / special.erfcx(slant / -np.sqrt(2))
            return self._latent(weights, weights, mills * weights, slant, sd), 0.0

        return tilt - distances / 2 + (geometry.log_constant + np.log(2 * sd)), expect

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.location + self._skew_normal(n, rng)

    @classmethod
    def initialize(
        cls,
        X: Array,
        weights: Array,
        data: DataSummary,
        *,
        structure: str = "VVV",
        factors: int | None = None,
        max_slant: float = MAX_SLANT,
        **fixed: Any,
    ) -> Self:
        start = cls(*cls._match_moments(X, weights, data, structure), structure=structure)
        return start.adapt(data, structure=structure, max_slant=max_slant, **fixed)._with_factors(factors)
