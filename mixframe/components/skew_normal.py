"""The restricted multivariate skew-normal distribution."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from scipy import linalg, special
from scipy.linalg.lapack import dposv

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import number
from mixframe.basics.fields import ARRAYS_EQUAL, OPTION, matrix, replace, vector
from mixframe.components.scale import ScaleComponent, ScatterStats, scatter_sums, squared_lengths
from mixframe.data.floors import DataSummary

MAX_SLANT = 300.0

_FAINT_SLANT = 0.5
_HALF_NORMAL_MEAN = float(np.sqrt(2 / np.pi))
_HALF_NORMAL_VARIANCE = 1 - 2 / np.pi
_HALF_NORMAL_THIRD_MOMENT = _HALF_NORMAL_MEAN * (4 / np.pi - 1)


def _max_slant(value: float) -> float:
    return number(value, "max_slant", strict=True)


@attrs.frozen(slots=False)
class HalfNormalSkewed(ScaleComponent):
    """A family X = μ + (δ|U| + N)/√τ: what the skew-normal and the skew-t have in common."""

    location: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    scale: Array = attrs.field(converter=matrix, eq=ARRAYS_EQUAL)
    skewness: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    max_slant: float = attrs.field(default=MAX_SLANT, converter=_max_slant, kw_only=True, metadata=OPTION)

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

    def _sums(self, centred: Array, weights: Array, means: Array, precisions: Any, mills: Array) -> ScatterStats:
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

    @property
    def _slant_bound(self) -> float:
        """The bound on δ'Σ⁻¹δ. Its constrained update has a closed form only for a free Σ."""
        return self.max_slant**2 if self.structure == "VVV" else math.inf

    def _within_bound(self) -> Self:
        white = self._latent[0]
        excess = float(white @ white) / self._slant_bound
        return self if excess <= 1 + 1e-9 else replace(self, skewness=self.skewness / math.sqrt(excess))

    def adapt(self, data: DataSummary, *, max_slant: float = MAX_SLANT, **options: Any) -> Self:
        new = super().adapt(data, max_slant=max_slant, **options)
        if new.structure != "VVV" and max_slant != MAX_SLANT:
            raise ValueError(f"max_slant applies to the structure VVV only, and not to {new.structure}.")
        return new._within_bound()

    def extrapolate(self, earlier: Self, length: float) -> Self:
        slant, before = (float(np.linalg.norm(c._latent[0])) for c in (self, earlier))
        if slant < min(before, _FAINT_SLANT):
            # Near δ = 0 the likelihood is cubic in δ. EM stalls on that ledge, though the far side is higher.
            return replace(
                self, location=self.location + 2 * _HALF_NORMAL_MEAN * self.skewness, skewness=-self.skewness
            )
        return super().extrapolate(earlier, length)._within_bound()

    def _update(self, stats: ScatterStats, step: float) -> tuple[dict[str, Any], Array]:
        """Regress on U. Its variance is estimated too and folded into δ, which speeds EM up."""
        shift, slope, scatter = stats.regress()
        mean_u, mean_square = stats.tu / stats.t, stats.tuu / stats.weight
        skewness, bound = slope * math.sqrt(mean_square), self._slant_bound
        scatter = self._floor.lift((scatter + scatter.T) / 2)
        size = float(slope @ dposv(scatter, slope)[1])
        if size * mean_square > bound:
            # On the bound, only the length of δ and the variance along it differ from the free solution.
            variation = mean_square - mean_u * stats.tu / stats.weight
            total = 1 + variation * size
            shrink = math.sqrt(total / (variation + mean_square / bound) / size)
            variance = total - variation * size * shrink
            shift += mean_u * (1 - shrink) * slope
            scatter = scatter + (variance - 1) / size * np.outer(slope, slope)
            skewness = slope * math.sqrt(bound * variance / size)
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
    max_slant : float, default 300
        The bound on √(δ'Σ⁻¹δ) in a fit with the structure VVV. Without one, the likelihood of a
        small sample often rises for ever towards a density with a hard edge. A bound near 20
        keeps the edge soft and converges sooner, at a cost in likelihood.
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
    def initialize(
        cls, X: Array, weights: Array, data: DataSummary, *, structure: str = "VVV", max_slant: float = MAX_SLANT
    ) -> Self:
        return cls(*cls._match_moments(X, weights, data)).adapt(data, structure=structure, max_slant=max_slant)
