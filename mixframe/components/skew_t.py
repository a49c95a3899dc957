"""The restricted multivariate skew-t distribution."""

from typing import Self

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.basics.fields import OPTION
from mixframe.data.floors import DataSummary
from mixframe.kit.scale.half_normal import HalfNormalSkewed
from mixframe.kit.scale.scale_component import Expectations
from mixframe.kit.scale.scatter import ScatterStats
from mixframe.kit.scale.slanted import MAX_SLANT
from mixframe.kit.scale.tails import START_DF, HeavyTailed, positive_df
from mixframe.numerics.geometry import Geometry, Latent
from mixframe.numerics.student import log_t_cdf_and_slope


@attrs.frozen(slots=False)
class SkewT(HeavyTailed, HalfNormalSkewed):
    """The skew-t distribution: X = μ + (δ|U| + N)/√τ, with τ ~ Gamma(ν/2, rate ν/2).

    With Ω = Σ + δδ', d = (x − μ)'Ω⁻¹(x − μ) and A = δ'Ω⁻¹(x − μ) / √(1 − δ'Ω⁻¹δ),

        f(x) = 2 t(x; μ, Ω, ν) T(A √((ν + p)/(ν + d)); ν + p).

    Parameters
    ----------
    location : array-like of shape (p,)
        μ.
    scale : array-like of shape (p, p)
        Σ, positive definite.
    skewness : array-like of shape (p,)
        δ.
    df : float
        The degrees of freedom ν. A fit estimates them between 0.5 and 200, unless the family
        option `df` fixes them.
    structure : str, default "VVV"
        The constraint on Σ when it is fitted.
    max_slant : float, default 100
        As for `SkewNormal`.
    """

    df: float = attrs.field(converter=positive_df, metadata=OPTION)  # type: ignore[misc]

    def _kernel(self, geometry: Geometry) -> tuple[Array, Expectations]:
        distances, slant, sd = self._project(geometry)
        log_density, logs = self._log_kernel(geometry, distances)
        total_df = self._df_column + geometry.dimension
        ratio = np.divide(total_df, np.add(distances, self._df_column, out=distances), out=distances)
        stretch = np.sqrt(ratio)
        x = slant * stretch
        tilt, tilt_slope = log_t_cdf_and_slope(total_df, x)
        log_density += tilt
        log_density += np.log(2 * sd)

        def expect(weights: Array) -> tuple[Latent, Array]:
            hazard = np.log1p(x * x / total_df)
            hazard *= -(total_df + 1) / 2
            hazard -= tilt
            hazard -= special.betaln(total_df / 2, 0.5) + np.log(total_df) / 2
            np.exp(hazard, out=hazard)
            hazard *= weights
            pull, plain = hazard * x / total_df, weights * ratio
            precisions = np.maximum(weights + pull, 0) * ratio
            scores = self._df_sums(geometry.dimension, weights, plain, logs)
            scores += np.vecdot(tilt_slope(), weights) + np.vecdot(pull, 1 - ratio) / 2
            return self._latent(weights, precisions, hazard * stretch, slant, sd), scores

        return log_density, expect

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.location + self._skew_normal(n, rng) / np.sqrt(self._precisions(n, rng))

    @classmethod
    def initialize(
        cls,
        X: Array,
        weights: Array,
        data: DataSummary,
        *,
        structure: str = "VVV",
        factors: int | None = None,
        df: float | None = None,
        max_slant: float = MAX_SLANT,
    ) -> Self:
        start = cls(*cls._match_moments(X, weights, data, structure), START_DF, structure=structure)
        return start.adapt(data, structure=structure, df=df, max_slant=max_slant)._with_factors(factors)

    def _update(self, stats: ScatterStats, steps: Array) -> Self:
        return self._bounded_update(stats, {"df": self._next_df(stats, steps)})

    def _mean_of_u(self) -> float:
        self._require_moment("mean", 1)
        return float(np.sqrt(self.df) * special.beta((self.df - 1) / 2, 0.5) / np.pi)

    def _spreads(self) -> tuple[float, float]:
        stretch = super()._spreads()[0]
        return stretch, stretch - self._mean_of_u() ** 2
