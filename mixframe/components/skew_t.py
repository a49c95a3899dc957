"""The restricted multivariate skew-t distribution."""

from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.basics.fields import OPTION
from mixframe.components.scale import ScatterStats
from mixframe.components.skew_normal import MAX_SLANT, HalfNormalSkewed
from mixframe.components.tails import START_DF, HeavyTailed, positive_df
from mixframe.data.floors import DataSummary
from mixframe.numerics.student import log_t_cdf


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
    max_slant : float, default 300
        As for `SkewNormal`.
    """

    df: float = attrs.field(converter=positive_df, metadata=OPTION)  # type: ignore[misc]

    def _evaluate(self, columns: Array) -> tuple[Array, Callable[[Array], ScatterStats]]:
        centred, distances, means = self._project(columns)
        sd, p = self._latent[1], self.n_features
        slant = means / sd

        def log_tilt(df: float) -> Array:
            return log_t_cdf(df + p, slant * np.sqrt((df + p) / (df + distances)))

        log_kernel, logs = self._log_kernel(distances)
        tilt = log_tilt(self.df)

        def summarize(weights: Array) -> ScatterStats:
            shape, rates = (self.df + p) / 2, (self.df + distances) / 2
            exponent = -(shape + 0.5) * np.log1p(slant**2 / (2 * rates)) - tilt - special.betaln(shape, 0.5)
            mills = np.exp(exponent) / np.sqrt(2 * rates)
            precisions = np.maximum(shape + slant * mills / 2, 0) / rates
            stats = self._sums(centred, weights, means, precisions, mills)
            if self.fixed_df:
                return stats
            h = 1e-5 * self.df
            scores = self._df_scores(distances, logs) + (log_tilt(self.df + h) - tilt) / h
            return attrs.evolve(stats, extra=float(scores @ weights))

        return log_kernel + tilt + np.log(2 * sd), summarize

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
        df: float | None = None,
        max_slant: float = MAX_SLANT,
    ) -> Self:
        return cls(*cls._match_moments(X, weights, data), START_DF).adapt(
            data, structure=structure, df=df, max_slant=max_slant
        )

    def _update(self, stats: ScatterStats, step: float) -> tuple[dict[str, Any], Array]:
        fields, scatter = super()._update(stats, step)
        return {**fields, "df": self._next_df(stats, step)}, scatter
