"""The restricted multivariate skew-normal distribution."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from scipy import linalg, special

from mixframe.aliases import Array
from mixframe.components.fields import array
from mixframe.components.scale import ScaleComponent, ScatterStats, scatter_sums, squared_lengths
from mixframe.components.summary import DataSummary

_HALF_NORMAL_MEAN = float(np.sqrt(2 / np.pi))
_HALF_NORMAL_VARIANCE = 1 - 2 / np.pi
_HALF_NORMAL_THIRD_MOMENT = _HALF_NORMAL_MEAN * (4 / np.pi - 1)


@attrs.frozen(slots=False)
class HalfNormalSkewed(ScaleComponent):
    """A family X = μ + (δ|U| + N)/√τ: what the skew-normal and the skew-t have in common."""

    location: Array = array("location", 1)
    scale: Array = array("scale", 2)
    skewness: Array = array("skewness", 1)

    _vectors: ClassVar[tuple[str, ...]] = ("location", "skewness")

    @cached_property
    def _latent(self) -> tuple[Array, float]:
        """The whitened δ, and the standard deviation of U given a row, before truncation."""
        white = self._whitening[0] @ self.skewness
        return white, float(1 / np.sqrt(1 + white @ white))

    def _project(self, columns: Array) -> tuple[Array, Array, Array]:
        """Return x − μ, its squared distance under Σ + δδ', and the mean of U before truncation."""
        white_skewness, sd = self._latent
        centred, white = self._whiten(columns)
        means = (white_skewness * sd**2) @ white
        white -= white_skewness[:, None] * means
        return centred, squared_lengths(white) + means**2, means

    def _sums(
        self, centred: Array, weights: Array, means: Array, precisions: Any, mills: Array
    ) -> ScatterStats:
        """Summarise rows, given E[τ] and E[√τ φ/Φ] for each."""
        sd, total = self._latent[1], weights.sum()
        first = weights * (means * precisions + sd * mills)
        sums = scatter_sums(centred, weights * precisions)
        return ScatterStats(total, *sums, first.sum(), first @ means + sd**2 * total, centred.dot(first))

    def _skew_normal(self, n: int, rng: np.random.Generator) -> Array:
        return np.abs(rng.standard_normal((n, 1))) * self.skewness + self._normal(n, rng)

    @staticmethod
    def _match_moments(X: Array, weights: Array, data: DataSummary) -> tuple[Array, Array, Array]:
        """Return μ, Σ and δ from the first three moments. EM would never leave δ = 0."""
        moments = data.moments(X, weights)
        factor = np.linalg.cholesky(moments.covariance)
        white = linalg.solve_triangular(factor, (X - moments.mean).T, lower=True)
        third = white @ (weights * squared_lengths(white)) / weights.sum()
        size = max(float(np.linalg.norm(third)), 1e-8)
        length = min(np.cbrt(size / _HALF_NORMAL_THIRD_MOMENT), np.sqrt(0.8 / _HALF_NORMAL_VARIANCE))
        skewness = factor @ third * (length / size)
        scale = moments.covariance - _HALF_NORMAL_VARIANCE * np.outer(skewness, skewness)
        return moments.mean - _HALF_NORMAL_MEAN * skewness, data.floor.lift(scale), skewness

    def _update(self, stats: ScatterStats, step: float) -> tuple[dict[str, Any], Array]:
        shift, skewness, scatter = stats.regress()
        # Parameter expansion: estimate the variance of U too, and fold it into δ.
        skewness *= np.sqrt(stats.tuu / stats.weight)
        return {"location": self.location + shift, "skewness": skewness}, scatter


@attrs.frozen(slots=False)
class SkewNormal(HalfNormalSkewed):
    """The skew-normal distribution: X = μ + δ|U| + N, with U standard normal and N ~ N(0, Σ).

    With Ω = Σ + δδ', f(x) = 2 φ(x; μ, Ω) Φ(δ'Ω⁻¹(x − μ) / √(1 − δ'Ω⁻¹δ)).

    Parameters
    ----------
    location : array-like of shape (p,)
        μ.
    scale : array-like of shape (p, p)
        Σ, positive definite.
    skewness : array-like of shape (p,)
        δ.
    structure : str, default "VVV"
        The constraint on Σ when it is fitted.
    """

    def _evaluate(self, columns: Array) -> tuple[Array, Callable[[Array], ScatterStats]]:
        centred, distances, means = self._project(columns)
        sd = self._latent[1]
        slant = means / sd
        log_density = special.log_ndtr(slant) - distances / 2 + (self._whitening[1] + np.log(2 * sd))

        def summarize(weights: Array) -> ScatterStats:
            mills = _HALF_NORMAL_MEAN / special.erfcx(slant / -np.sqrt(2))
            return self._sums(centred, weights, means, 1.0, mills)

        return log_density, summarize

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.location + self._skew_normal(n, rng)

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary, *, structure: str = "VVV") -> Self:
        return cls(*cls._match_moments(X, weights, data), structure=structure, floor=data.floor)
