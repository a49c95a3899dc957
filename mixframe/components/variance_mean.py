"""The base of the normal variance-mean mixtures, X = μ + Wα + √W·N."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, scale_matrix, vector
from mixframe.components.scale import Expectations, ScaleComponent
from mixframe.components.scatter import ScatterStats
from mixframe.components.vectorized import widened
from mixframe.data.floors import DataSummary
from mixframe.numerics import gig
from mixframe.numerics.geometry import Geometry, Latent


@attrs.frozen
class MixingMoments:
    """E[W], E[1/W] and E[log W] given each row, averaged over a component's rows.

    `mean_log` is None unless the family sets `needs_mean_log`.
    """

    mean: float
    mean_inverse: float
    mean_log: float | None


@attrs.frozen(slots=False)
class VarianceMeanMixture(ScaleComponent):
    """A family X = μ + Wα + √W·N, where N is Gaussian with covariance Σ and W has a GIG law.

    A subclass is a frozen attrs class. It adds the law's parameters as fields, whose defaults are
    their starting values, and defines `mixing_law`. To estimate them it also defines `update_law`
    and sets `n_law_parameters`.

    Parameters
    ----------
    location : array-like of shape (p,)
        μ.
    scale : array-like of shape (p, p)
        Σ, positive definite.
    skewness : array-like of shape (p,)
        α.
    structure : str, default "VVV"
        The constraint on Σ when it is fitted.
    """

    location: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    scale: Array = attrs.field(converter=scale_matrix, eq=ARRAYS_EQUAL)
    skewness: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)

    n_law_parameters: ClassVar[int] = 0
    """How many parameters `update_law` estimates."""
    needs_mean_log: ClassVar[bool] = False
    """Whether `update_law` needs E[log W], which is slow to compute."""
    _vectors: ClassVar[tuple[str, ...]] = ("location", "skewness")

    @abstractmethod
    def mixing_law(self) -> gig.GIG:
        """Return the law of W."""

    def update_law(self, moments: MixingMoments) -> dict[str, Any]:
        """Return new values, by field name, that raise the expected log-density of W."""
        return {}

    @property
    def n_parameters(self) -> int:
        return super().n_parameters + self.n_law_parameters

    @cached_property
    def _singles(self) -> list[Self]:
        """The components of a wide instance: an author's `mixing_law` and `update_law` see one at a time."""
        return [single for m in range(len(self.location)) for single in self._members(m)]

    @cached_property
    def _laws(self) -> Array:
        """The index, chi, psi and log normaliser of each law of a wide instance: shape (4, M, G, 1)."""
        laws = [single.mixing_law() for single in self._singles]
        values = np.array([(law.index, law.chi, law.psi, law.log_normalizer) for law in laws], dtype=float)
        return values.T.reshape(4, *self.location.shape[:2], 1)

    def _kernel(self, geometry: Geometry) -> tuple[Array, Expectations]:
        index, chi, psi, log_normalizer = self._laws
        distances = np.maximum(geometry.distances, 0, out=geometry.distances)
        distances += chi
        posterior = index - geometry.dimension / 2, distances, psi + geometry.squared_slant
        log_density, mean, mean_inverse = gig.integrals(*posterior)
        log_density += geometry.projections
        log_density += geometry.log_constant - log_normalizer

        def expect(weights: Array) -> tuple[Latent, Any]:
            logs = np.vecdot(gig.mean_log(*posterior), weights) if self.needs_mean_log else 0.0
            return Latent(weights * mean_inverse, weights, weights * mean), logs

        return log_density, expect

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        w = self.mixing_law().sample(n, rng)[:, None]
        return self.location + w * self.skewness + np.sqrt(w) * self._normal(n, rng)

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary, *, structure: str = "VVV") -> Self:
        mean, covariance = cls._first_moments(X, weights, data, structure)
        return cls(mean, covariance, np.zeros_like(mean), structure=structure, floor=data.floor)

    def _regress(self, stats: ScatterStats, steps: Array) -> tuple[dict[str, Any], Array]:
        shift, skewness, scatter = stats.regress()
        return {"location": self.location + shift, "skewness": skewness, **self._updated_laws(stats)}, scatter

    def _updated_laws(self, stats: ScatterStats) -> dict[str, Any]:
        if type(self).update_law is VarianceMeanMixture.update_law:
            return {}
        means = ((sums / stats.weight).ravel().tolist() for sums in (stats.tuu, stats.t, stats.extra))
        changes = [
            single.update_law(MixingMoments(mean, mean_inverse, mean_log if self.needs_mean_log else None))
            for single, mean, mean_inverse, mean_log in zip(self._singles, *means, strict=True)
        ]
        pairs = list(zip(self._singles, changes, strict=True))
        return {
            name: widened([change.get(name, getattr(single, name)) for single, change in pairs], stats.weight.shape)
            for name in set().union(*changes)
        }

    def _moment_of_w(self, order: float, name: str) -> float:
        law = self.mixing_law()
        if law.psi == 0 and law.index + order >= 0:
            raise ValueError(f"The {name} does not exist: the mixing law has no moment of order {order:g}.")
        return float(np.exp(gig.GIG(law.index + order, law.chi, law.psi).log_normalizer - law.log_normalizer))

    def _mean_of_u(self) -> float:
        return self._moment_of_w(1 if self.skewness.any() else 0.5, "mean")

    def _spreads(self) -> tuple[float, float]:
        mean = self._moment_of_w(1, "covariance")
        return mean, self._moment_of_w(2, "covariance") - mean**2 if self.skewness.any() else 0.0
