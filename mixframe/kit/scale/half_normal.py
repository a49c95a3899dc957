"""The base of the skew-normal and the skew-t."""

from typing import Any, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import number
from mixframe.basics.fields import OPTION
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.scale.scatter import ScatterStats
from mixframe.kit.scale.slanted import MAX_SLANT, Slanted
from mixframe.numerics.geometry import Geometry, Latent

HALF_NORMAL_MEAN = float(np.sqrt(2 / np.pi))

_HALF_NORMAL_VARIANCE = 1 - 2 / np.pi

_HALF_NORMAL_THIRD_MOMENT = HALF_NORMAL_MEAN * (4 / np.pi - 1)

_HARD_EDGE = 30.0
"""Above this slant EM is very slow: an iteration moves the edge of the density about 1/slant² of the way."""


def _max_slant(value: float) -> float:
    return number(value, "max_slant", strict=True)


@attrs.frozen(slots=False)
class HalfNormalSkewed(Slanted):
    """A family X = μ + (δ|U| + N)/√τ: what the skew-normal and the skew-t have in common."""

    max_slant: float = attrs.field(default=MAX_SLANT, converter=_max_slant, kw_only=True, metadata=OPTION)

    @property
    def _slant_bound(self) -> Any:
        return self.max_slant

    def _creeps(self) -> bool:
        return bool(self._squared_slant > _HARD_EDGE**2)

    @staticmethod
    def _project(geometry: Geometry) -> tuple[Array, Array, Array]:
        """Return the squared distance under Σ + δδ', then U's mean over its sd, and that sd, before truncation."""
        sd = 1 / np.sqrt(1 + geometry.squared_slant)
        return geometry.widened_distances(), geometry.projections * sd, sd

    @staticmethod
    def _latent(weights: Array, precisions: Array, mills: Array, slant: Array, sd: Array) -> Latent:
        """Return the moments of a truncated U, given the weights times E[τ] and times E[√τ φ/Φ]."""
        first = slant * precisions
        first += mills
        second = first * slant
        second += weights
        first *= sd
        second *= sd * sd
        return Latent(precisions, first, second)

    def _skew_normal(self, n: int, rng: np.random.Generator) -> Array:
        return np.abs(rng.standard_normal((n, 1))) * self.skewness + self._normal(n, rng)

    @classmethod
    def _match_moments(cls, X: Array, weights: Array, data: DataSummary, structure: str) -> tuple[Array, Array, Array]:
        """Return μ, Σ and δ from the first three moments. EM would never leave δ = 0."""
        mean, covariance = cls._first_moments(X, weights, data, structure)
        compact = covariance.ndim == 1
        factor = np.sqrt(covariance) if compact else np.linalg.cholesky(covariance)
        white = ((X - mean) / factor).T if compact else np.linalg.solve(factor, (X - mean).T)
        third = white @ (weights * (white * white).sum(axis=0)) / weights.sum()
        size = max(float(np.linalg.norm(third)), 1e-8)
        length = min(np.cbrt(size / _HALF_NORMAL_THIRD_MOMENT), np.sqrt(0.8 / _HALF_NORMAL_VARIANCE))
        skewness = (factor * third if compact else factor @ third) * (length / size)
        if compact:
            scale = np.maximum(covariance - _HALF_NORMAL_VARIANCE * skewness**2, data.floor.variances)
        else:
            scale = data.floor.lift(covariance - _HALF_NORMAL_VARIANCE * np.outer(skewness, skewness))
        return mean - HALF_NORMAL_MEAN * skewness, scale, skewness

    def adapt(self, data: DataSummary, *, max_slant: float = MAX_SLANT, **options: Any) -> Self:
        return super().adapt(data, max_slant=max_slant, **options)._within_bound()

    def _update(self, stats: ScatterStats, steps: Array) -> Self:
        return self._bounded_update(stats, {})

    def _penalized(self, stats: ScatterStats, ridge: Any, changes: dict[str, Any]) -> Self:
        """The variance of U is estimated too and folded into δ, which speeds EM up."""
        new = super()._penalized(stats, ridge, changes)
        variance = stats.tuu / stats.weight
        if np.ndim(ridge):
            variance /= 1 + ridge * new._squared_slant
        return new._with_skewness_times(np.sqrt(variance))

    def _free_rate(self, stats: ScatterStats, slack: Array) -> Array:
        """Here the squared slant is m/(w²/q − v), where m is the mean of τu²."""
        bound, v, m = np.square(self.max_slant), stats.variance_of_u, stats.tuu / stats.weight
        q = v * v / (v + m * (1 + slack) / bound)
        w = np.sqrt(q * (v + m / bound))
        return bound * (w + v) / (m * q)

    def _mean_of_u(self) -> float:
        return HALF_NORMAL_MEAN

    def _spreads(self) -> tuple[float, float]:
        return 1.0, _HALF_NORMAL_VARIANCE
