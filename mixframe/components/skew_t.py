"""The restricted multivariate skew-t distribution."""

from typing import Any, ClassVar, Self

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.scale.half_normal import HalfNormalSkewed
from mixframe.kit.scale.scale_component import Expectations
from mixframe.kit.scale.scatter import ScatterStats
from mixframe.kit.scale.slanted import MAX_SLANT
from mixframe.kit.scale.tails import HeavyTailed, df_field, df_scores, next_df, t_log_density
from mixframe.numerics.geometry import LOG_2PI, Geometry, Latent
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

    df: float = df_field()  # type: ignore[misc]

    _relative_cost: ClassVar[float] = 4.0

    def _kernel(self, geometry: Geometry) -> tuple[Array, Expectations]:
        distances, slant, sd = self._project(geometry)
        df, p = np.asarray(self.df)[..., None], geometry.dimension
        log_density, total_df = t_log_density(distances, p, df), df + p
        ratio = np.divide(total_df, np.add(distances, df, out=distances), out=distances)
        stretch = np.sqrt(ratio)
        x = slant * stretch
        tilt, tilt_slope = log_t_cdf_and_slope(total_df, x)
        log_density += tilt
        log_density += np.log(2 * sd) + geometry.log_constant + p * LOG_2PI / 2

        def expect(weights: Array) -> tuple[Latent, Array]:
            hazard = np.log1p(x * x / total_df)
            hazard *= -(total_df + 1) / 2
            hazard -= tilt
            hazard -= special.betaln(total_df / 2, 0.5) + np.log(total_df) / 2
            np.exp(hazard, out=hazard)
            hazard *= weights
            pull = hazard * x / total_df
            precisions = np.maximum(weights + pull, 0) * ratio
            scores = np.vecdot(df_scores(p, ratio, df) + 2 * tilt_slope(), weights) + np.vecdot(pull, 1 - ratio)
            return self._latent(weights, precisions, hazard * stretch, slant, sd), scores

        return log_density, expect

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.location + self._skew_normal(n, rng) / np.sqrt(rng.gamma(self.df / 2, 2 / self.df, (n, 1)))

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
        start = cls(*cls._match_moments(X, weights, data, structure), **cls._first_law(), structure=structure)
        return start.adapt(data, structure=structure, max_slant=max_slant, **fixed)._with_factors(factors)

    def _update(self, stats: ScatterStats, steps: Array) -> Self:
        df = next_df(stats.extra / stats.weight, self.n_features, np.asarray(self.df))
        return self._bounded_update(stats, self._law_towards({"df": df}, steps[:, None]))

    def _mean_of_u(self) -> float:
        self._require_moment("mean", 1)
        return float(np.sqrt(self.df) * special.beta((self.df - 1) / 2, 0.5) / np.pi)

    def _spreads(self) -> tuple[float, float]:
        stretch = self.mean_inverse_weight()
        return stretch, stretch - self._mean_of_u() ** 2
