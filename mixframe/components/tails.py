"""Student's t tails, and the degrees of freedom that the t and skew-t families estimate."""

import math
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import number
from mixframe.components.scale import ScaleComponent, ScatterStats
from mixframe.data.floors import DataSummary

DF_RANGE = (0.5, 200.0)
START_DF = 10.0


def positive_df(value: float) -> float:
    return number(value, "df", strict=True)


@attrs.frozen(slots=False)
class HeavyTailed(ScaleComponent):
    """A family whose precision is scaled by τ ~ Gamma(ν/2, rate ν/2). Subclasses hold ν as `df`."""

    fixed_df: bool = attrs.field(default=False, kw_only=True)

    df: ClassVar[float]

    @property
    def n_parameters(self) -> int:
        return super().n_parameters + (not self.fixed_df)

    def _log_kernel(self, distances: Array) -> tuple[Array, Array]:
        """Return the t log-density at these squared Mahalanobis distances, and log(1 + δ/ν)."""
        df, p = self.df, self.n_features
        logs = np.log1p(distances / df)
        constant = math.lgamma(p / 2) - special.betaln(df / 2, p / 2) - p / 2 * math.log(df / 2)
        return self._whitening[1] + constant - (df + p) / 2 * logs, logs

    def _df_scores(self, distances: Array, logs: Array) -> Array:
        """Return the derivative of the t log-density in ν."""
        df, p = self.df, self.n_features
        constant = special.digamma((df + p) / 2) - special.digamma(df / 2)
        return (constant - logs + (distances - p) / (df + distances)) / 2

    def _precisions(self, n: int, rng: np.random.Generator) -> Array:
        return rng.gamma(self.df / 2, 2 / self.df, (n, 1))

    def _next_df(self, stats: ScatterStats, step: float) -> float:
        """Take a scoring step in log ν. EM's own update needs hundreds of iterations when ν is large."""
        if self.fixed_df:
            return self.df
        df, p = self.df, self.n_features
        information = (special.zeta(2, df / 2) - special.zeta(2, (df + p) / 2)) / 4
        information -= p * (df + p + 4) / (2 * df * (df + p) * (df + p + 2))
        change = min(max(stats.extra / (stats.weight * information * df), -1.0), 1.0)
        return min(max(df * math.exp(step * change), DF_RANGE[0]), DF_RANGE[1])

    def adapt(self, data: DataSummary, *, df: float | None = None, **options: Any) -> Self:
        free = min(max(self.df, DF_RANGE[0]), DF_RANGE[1])
        return super().adapt(data, df=free if df is None else df, fixed_df=df is not None, **options)
