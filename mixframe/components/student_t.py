"""The multivariate t distribution."""

from typing import Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, OPTION, scale_matrix, vector
from mixframe.data.floors import DataSummary
from mixframe.kit.scale.scale_component import Expectations
from mixframe.kit.scale.scatter import ScatterStats
from mixframe.kit.scale.tails import START_DF, HeavyTailed, positive_df
from mixframe.numerics.geometry import Geometry, Latent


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
    scale: Array = attrs.field(converter=scale_matrix, eq=ARRAYS_EQUAL)
    df: float = attrs.field(converter=positive_df, metadata=OPTION)  # type: ignore[misc]

    def _kernel(self, geometry: Geometry) -> tuple[Array, Expectations]:
        df, p, distances = self._df_column, geometry.dimension, geometry.distances
        log_density, logs = self._log_kernel(geometry, distances)

        def expect(weights: Array) -> tuple[Latent, Array]:
            precisions = np.divide(df + p, np.add(distances, df, out=distances), out=distances)
            weighted = precisions * weights
            return Latent(weighted), self._df_sums(p, weights, weighted, logs)

        return log_density, expect

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.location + self._normal(n, rng) / np.sqrt(self._precisions(n, rng))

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
    ) -> Self:
        start = cls(*cls._first_moments(X, weights, data, structure), START_DF, structure=structure)
        return start.adapt(data, structure=structure, df=df)._with_factors(factors)

    def _update(self, stats: ScatterStats, steps: Array) -> Self:
        df = self._next_df(stats, steps)
        if self.structure[0] != "V":
            return self._recentred(stats, stats.weight, df)
        # Parameter expansion: a free volume absorbs the mean of τ, which speeds EM up. On the floor it is not free.
        new = self._recentred(stats, stats.t, df)
        held = new._held_by_floor() | (steps == 0)[:, None]
        return self._recentred(stats, np.where(held, stats.weight, stats.t), df) if np.count_nonzero(held) else new

    def _recentred(self, stats: ScatterStats, divisor: Array, df: Array) -> Self:
        shift, scatter = stats.center(divisor)
        return self._constrained(scatter, stats.weight, {"location": self.location + shift, "df": df}, valid=True)
