"""The multivariate Gaussian."""

from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, scale_matrix, vector
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.full_matrix import FullMatrix
from mixframe.kit.scale.scale_component import Expectations, ScaleComponent
from mixframe.kit.scale.scatter import ScatterStats
from mixframe.numerics.geometry import Geometry, Latent
from mixframe.protocol.facts import Law


class _FullCovariance:
    covariance: Any = FullMatrix()


@attrs.frozen(slots=False)
class Gaussian(_FullCovariance, ScaleComponent):
    """The Gaussian distribution, f(x) = exp(−δ/2) / √|2πΣ| with δ = (x − μ)'Σ⁻¹(x − μ).

    Parameters
    ----------
    mean : array-like of shape (p,)
        μ.
    covariance : array-like of shape (p, p)
        Σ, positive definite. With a diagonal structure, its p variances will do.
    structure : str, default "VVV"
        The constraint on Σ when it is fitted.
    """

    mean: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    covariance: Array = attrs.field(converter=scale_matrix, eq=ARRAYS_EQUAL)

    _vectors: ClassVar[tuple[str, ...]] = ("mean",)
    _matrix: ClassVar[str] = "covariance"

    def _kernel(self, geometry: Geometry) -> tuple[Array, Expectations]:
        return geometry.log_normal(), lambda weights: (Latent(weights), 0.0)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.mean + self._normal(n, rng)

    def _own_law(self) -> Law:
        return super()._own_law()._replace(is_normal=type(self) is Gaussian)

    @classmethod
    def initialize(
        cls,
        X: Array,
        weights: Array,
        data: DataSummary,
        *,
        structure: str = "VVV",
        factors: int | None = None,
        **fixed: Any,
    ) -> Self:
        start = cls(*cls._first_moments(X, weights, data, structure), structure=structure, floor=data.floor)
        start = start.adapt(data, structure=structure, **fixed) if fixed else start
        return start._with_factors(factors)

    def _update(self, stats: ScatterStats, steps: Array) -> Self:
        shift, scatter = self._about_fixed_location(stats).center(stats.weight)
        return self._constrained(scatter, stats.weight, {"mean": self.mean + shift}, valid=True)
