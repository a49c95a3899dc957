"""The multivariate Gaussian."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, matrix, vector
from mixframe.components.scale import ScaleComponent, ScatterStats, scatter_sums, squared_lengths
from mixframe.data.floors import DataSummary


@attrs.frozen(slots=False)
class Gaussian(ScaleComponent):
    """The Gaussian distribution, f(x) = exp(−δ/2) / √|2πΣ| with δ = (x − μ)'Σ⁻¹(x − μ).

    Parameters
    ----------
    mean : array-like of shape (p,)
        μ.
    covariance : array-like of shape (p, p)
        Σ, positive definite.
    structure : str, default "VVV"
        The constraint on Σ when it is fitted.
    """

    mean: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    covariance: Array = attrs.field(converter=matrix, eq=ARRAYS_EQUAL)

    _vectors: ClassVar[tuple[str, ...]] = ("mean",)
    _matrix: ClassVar[str] = "covariance"

    def _evaluate(self, columns: Array) -> tuple[Array, Callable[[Array], ScatterStats]]:
        centred, white = self._whiten(columns)
        log_density = squared_lengths(white)
        log_density *= -0.5
        log_density += self._whitening[1]

        def summarize(weights: Array) -> ScatterStats:
            total, first, second = scatter_sums(centred, weights)
            return ScatterStats(total, total, first, second)

        return log_density, summarize

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.mean + self._normal(n, rng)

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary, *, structure: str = "VVV") -> Self:
        moments = data.moments(X, weights)
        return cls(moments.mean, moments.covariance, structure=structure, floor=data.floor)

    def _update(self, stats: ScatterStats, step: float) -> tuple[dict[str, Any], Array]:
        shift, scatter = stats.center()
        return {"mean": self.mean + shift}, scatter
