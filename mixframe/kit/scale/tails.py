"""Student's t tails, and the degrees of freedom that the t and skew-t families estimate."""

from typing import Any, ClassVar, Self

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import number
from mixframe.data.floors import DataSummary
from mixframe.kit.scale.scale_component import ScaleComponent
from mixframe.kit.scale.scatter import ScatterStats
from mixframe.numerics.geometry import Geometry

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

    @property
    def _df_column(self) -> Array:
        """ν of a stacked instance, ready to broadcast over rows."""
        return np.asarray(self.df)[..., None]

    def _log_kernel(self, geometry: Geometry, distances: Array) -> tuple[Array, Array]:
        """Return the t log-density at these squared Mahalanobis distances, and log(1 + δ/ν)."""
        df, half = self._df_column, geometry.dimension / 2
        logs = distances / df
        np.log1p(logs, out=logs)
        log_density = logs * -(df / 2 + half)
        log_density += geometry.log_constant + (
            special.gammaln(half) - special.betaln(df / 2, half) - half * np.log(df / 2)
        )
        return log_density, logs

    def _df_sums(self, p: Any, weights: Array, precisions: Array, logs: Array) -> Array:
        """Sum the derivative of the t log-density in ν. `precisions` is the weights times (ν + p)/(ν + δ)."""
        df = self._df_column
        constant = special.digamma((df + p) / 2) - special.digamma(df / 2) + 1
        return (np.vecdot(constant - logs, weights) - np.add.reduce(precisions, -1)) / 2

    def _precisions(self, n: int, rng: np.random.Generator) -> Array:
        return rng.gamma(self.df / 2, 2 / self.df, (n, 1))

    def _next_df(self, stats: ScatterStats, steps: Array) -> Array:
        """Take a scoring step in log ν. EM's own update needs hundreds of iterations when ν is large.

        The step is already a full one, so ν takes no part in leaps, which would set it swinging.
        """
        df, p = self.df, self.n_features
        information = (special.zeta(2, df / 2) - special.zeta(2, (df + p) / 2)) / 4
        information -= p * (df + p + 4) / (2 * df * (df + p) * (df + p + 2))
        change = np.minimum(np.maximum(stats.extra / (stats.weight * information * df), -1.0), 1.0)
        moved = np.minimum(np.maximum(df * np.exp(steps[:, None] * change), DF_RANGE[0]), DF_RANGE[1])
        return np.where(self.fixed_df, df, moved)

    def _require_moment(self, name: str, order: int) -> None:
        if self.df <= order:
            raise ValueError(f"The {name} does not exist: it needs df > {order}, and df is {self.df:.3g}.")

    def _mean_of_u(self) -> float:
        self._require_moment("mean", 1)
        return 0.0

    def _spreads(self) -> tuple[float, float]:
        self._require_moment("covariance", 2)
        return self.df / (self.df - 2), 0.0

    def adapt(self, data: DataSummary, *, df: float | None = None, **options: Any) -> Self:
        free = min(max(self.df, DF_RANGE[0]), DF_RANGE[1])
        return super().adapt(data, df=free if df is None else df, fixed_df=df is not None, **options)
