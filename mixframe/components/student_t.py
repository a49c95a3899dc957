"""The multivariate t distribution."""

from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, OPTION, matrix, vector
from mixframe.components.scale import ScatterStats, scatter_sums, squared_lengths
from mixframe.components.tails import START_DF, HeavyTailed, positive_df
from mixframe.data.floors import DataSummary


@attrs.frozen(slots=False)
class StudentT(HeavyTailed):
    """The t distribution, f(x) ∝ (1 + δ/ν)^(−(ν + p)/2) with δ = (x − μ)'Σ⁻¹(x − μ).

    Parameters
    ----------
    location : array-like of shape (p,)
        μ.
    scale : array-like of shape (p, p)
        Σ, positive definite.
    df : float
        The degrees of freedom ν. A fit estimates them between 0.5 and 200, unless the family
        option `df` fixes them.
    structure : str, default "VVV"
        The constraint on Σ when it is fitted.
    """

    location: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    scale: Array = attrs.field(converter=matrix, eq=ARRAYS_EQUAL)
    df: float = attrs.field(converter=positive_df, metadata=OPTION)  # type: ignore[misc]

    def _evaluate(self, columns: Array) -> tuple[Array, Callable[[Array], ScatterStats]]:
        centred, white = self._whiten(columns)
        distances = squared_lengths(white)
        log_density, logs = self._log_kernel(distances)

        def summarize(weights: Array) -> ScatterStats:
            precisions = (self.df + self.n_features) / (self.df + distances)
            score = 0.0 if self.fixed_df else float(self._df_scores(distances, logs) @ weights)
            return ScatterStats(weights.sum(), *scatter_sums(centred, weights * precisions), extra=score)

        return log_density, summarize

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.location + self._normal(n, rng) / np.sqrt(self._precisions(n, rng))

    @classmethod
    def initialize(
        cls, X: Array, weights: Array, data: DataSummary, *, structure: str = "VVV", df: float | None = None
    ) -> Self:
        moments = data.moments(X, weights)
        return cls(moments.mean, moments.covariance, START_DF).adapt(data, structure=structure, df=df)

    def _update(self, stats: ScatterStats, step: float) -> tuple[dict[str, Any], Array]:
        shift, scatter = stats.center()
        if self.structure[0] == "V":
            # Parameter expansion: a free volume absorbs the mean of τ, which speeds EM up.
            scatter *= stats.weight / stats.t
        return {"location": self.location + shift, "df": self._next_df(stats, step)}, scatter
