"""The base of the normal variance-mean mixtures, X = μ + Wα + √W·N."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, matrix, vector
from mixframe.components.scale import ScaleComponent, ScatterStats, scatter_sums, squared_lengths
from mixframe.data.floors import DataSummary
from mixframe.numerics import gig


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
    scale: Array = attrs.field(converter=matrix, eq=ARRAYS_EQUAL)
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
    def _constants(self) -> tuple[gig.GIG, Array, float]:
        law = self.mixing_law()
        whitener, constant = self._whitening
        return law, whitener @ self.skewness, constant - law.log_normalizer

    def _evaluate(self, columns: Array) -> tuple[Array, Callable[[Array], ScatterStats]]:
        law, white_skewness, constant = self._constants
        centred, white = self._whiten(columns)
        chi = squared_lengths(white)
        chi += law.chi
        posterior = law.index - self.n_features / 2, chi, law.psi + float(white_skewness @ white_skewness)
        log_density, mean, mean_inverse = gig.integrals(*posterior)
        log_density += white_skewness @ white
        log_density += constant

        def summarize(weights: Array) -> ScatterStats:
            total = weights.sum()
            logs = gig.mean_log(*posterior) @ weights if self.needs_mean_log else 0.0
            sums = scatter_sums(centred, weights * mean_inverse)
            return ScatterStats(total, *sums, total, float(mean @ weights), centred.dot(weights), float(logs))

        return log_density, summarize

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        w = self.mixing_law().sample(n, rng)[:, None]
        return self.location + w * self.skewness + np.sqrt(w) * self._normal(n, rng)

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary, *, structure: str = "VVV") -> Self:
        moments = data.moments(X, weights)
        skewness = np.zeros_like(moments.mean)
        return cls(moments.mean, moments.covariance, skewness, structure=structure, floor=data.floor)

    def _update(self, stats: ScatterStats, step: float) -> tuple[dict[str, Any], Array]:
        shift, skewness, scatter = stats.regress()
        mean_log = stats.extra / stats.weight if self.needs_mean_log else None
        law = self.update_law(MixingMoments(stats.tuu / stats.weight, stats.t / stats.weight, mean_log))
        return {"location": self.location + shift, "skewness": skewness, **law}, scatter
