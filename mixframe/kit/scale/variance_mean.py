"""The base of the normal variance-mean mixtures, X = μ + Wα + √W·N."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import number
from mixframe.basics.fields import replace
from mixframe.basics.lazy import lazy
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.scale.scale_component import Expectations
from mixframe.kit.scale.scatter import ScatterStats
from mixframe.kit.scale.slanted import Slanted
from mixframe.kit.vectorized import stacked_values
from mixframe.numerics import gig
from mixframe.numerics.geometry import Geometry, Latent


def _peak_smoothing(value: float) -> float:
    return number(value, "peak_smoothing")


@attrs.frozen
class MixingMoments:
    """E[W], E[1/W] and E[log W] given each row, averaged over a component's rows.

    `mean_log` is None unless the family sets `needs_mean_log`.
    """

    mean: float
    mean_inverse: float
    mean_log: float | None


@attrs.frozen(slots=False)
class VarianceMeanMixture(Slanted):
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
    peak_smoothing : float, default 0
        The least χ of the law. With χ = 0 the density can be infinite at μ, so that EM would walk μ
        onto a row. If the law's index is positive, a fit sets this to 0.1 p/n times the scale of W.
    """

    peak_smoothing: float = attrs.field(default=0.0, converter=_peak_smoothing, kw_only=True, repr=False)

    n_law_parameters: ClassVar[int] = 0
    """How many parameters `update_law` estimates."""
    needs_mean_log: ClassVar[bool] = False
    """Whether `update_law` needs E[log W]."""

    @abstractmethod
    def mixing_law(self) -> gig.GIG:
        """Return the law of W."""

    def update_law(self, moments: MixingMoments) -> dict[str, Any]:
        """Return new values, by field name, that raise the expected log-density of W."""
        return {}

    @property
    def n_parameters(self) -> int:
        return super().n_parameters + self.n_law_parameters

    @lazy
    def _single_components(self) -> list[Self]:
        """The components of a stacked instance: an author's `mixing_law` and `update_law` see one at a time."""
        return [single for m in range(len(self.location)) for single in self._unstack(m)]

    @property
    def _smoothed_law(self) -> gig.GIG:
        law = self.mixing_law()
        return gig.GIG(law.index, self.peak_smoothing, law.psi) if law.chi < self.peak_smoothing else law

    def _declared_laws(self) -> Array:
        """Return the index, chi and psi of each `mixing_law` of a stacked instance: shape (3, M, G)."""
        laws = [single.mixing_law() for single in self._single_components]
        values = np.array([(law.index, law.chi, law.psi) for law in laws], dtype=float)
        return values.T.reshape(3, *self.location.shape[:2])

    @lazy
    def _laws(self) -> Array:
        """The index, chi, psi and log normaliser of each smoothed law of a stacked instance: shape (4, M, G, 1)."""
        index, chi, psi = self._declared_laws()[..., None]
        chi = np.maximum(chi, np.asarray(self.peak_smoothing)[..., None])
        return np.array([index, chi, psi, gig.integrals(index, chi, psi)[0]])

    def _kernel(self, geometry: Geometry) -> tuple[Array, Expectations]:
        index, chi, psi, log_normalizer = self._laws
        distances = np.maximum(geometry.distances, 0, out=geometry.distances)
        distances += chi
        posterior = index - geometry.dimension / 2, distances, psi + geometry.squared_slant
        log_density, mean, mean_inverse, mean_log = gig.integrals(*posterior)
        log_density += geometry.projections
        log_density += geometry.log_constant - log_normalizer

        def expect(weights: Array) -> tuple[Latent, Any]:
            logs = np.vecdot(mean_log(), weights) if self.needs_mean_log else 0.0
            return Latent(weights * mean_inverse, weights, weights * mean), logs

        return log_density, expect

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        w = self._smoothed_law.sample(n, rng)[:, None]
        return self.location + w * self.skewness + np.sqrt(w) * self._normal(n, rng)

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
        mean, covariance = cls._first_moments(X, weights, data, structure)
        start = cls(mean, covariance, np.zeros_like(mean), structure=structure, floor=data.floor)
        start = start.adapt(data, structure=structure, **fixed) if fixed else start
        return start._with_factors(factors)._smoothed_for(data)

    def adapt(self, data: DataSummary, **options: Any) -> Self:
        return super().adapt(data, **options)._smoothed_for(data)._within_bound()

    def _usual_smoothing(self, data: DataSummary) -> float:
        return 0.1 * self.n_features * data.row_weight / data.total_weight

    def _smoothed_for(self, data: DataSummary) -> Self:
        """Return the component with the smoothing of a fit to these data."""
        law = self.mixing_law()
        gamma_mean = 2 * law.index / law.psi if law.index > 0 else 0.0
        return replace(self, peak_smoothing=float(gamma_mean * self._usual_smoothing(data)))

    def _update(self, stats: ScatterStats, steps: Array) -> Self:
        if not self._has_fixed_scale:
            stats = self._rescaled(self._about_fixed_location(stats), steps)
        return self._bounded_update(stats, self._updated_laws(stats, steps))

    def _rescaled(self, stats: ScatterStats, steps: Array) -> ScatterStats:
        """Return the statistics of W/a, for the most likely a at the present Σ.

        This is parameter expansion. Without it, EM hardly changes the scale of W where the slant is large.
        """
        index, chi, psi, _ = self._laws[..., 0]
        products = stats.regress()[2] * self._ellipsoids.precision
        trace = np.add.reduce(products.reshape(*stats.t.shape, -1), -1)
        inverse, half = chi * stats.t / stats.weight + trace, self.n_features / 2 - index
        a = (half + np.sqrt(half * half + inverse * psi * stats.tuu / stats.weight)) / inverse
        a = np.where((self._slack > 0.01) & (steps[:, None] > 0) & (a > 0), a, 1.0)
        tyy = stats.tyy * a.reshape(*a.shape, *(1,) * (stats.tyy.ndim - 2))
        logs = stats.extra - stats.weight * np.log(a)
        return replace(stats, t=stats.t * a, ty=stats.ty * a[..., None], tyy=tyy, tuu=stats.tuu / a, extra=logs)

    def _updated_laws(self, stats: ScatterStats, steps: Array) -> dict[str, Any]:
        if type(self).update_law is VarianceMeanMixture.update_law:
            return {}
        moments = self._unsmoothed(np.array([stats.tuu, stats.t, stats.extra]) / stats.weight)
        means = moments.reshape(3, -1).tolist()
        changes = [
            single.update_law(MixingMoments(mean, mean_inverse, mean_log if self.needs_mean_log else None))
            for single, mean, mean_inverse, mean_log in zip(self._single_components, *means, strict=True)
        ]
        pairs = list(zip(self._single_components, changes, strict=True))
        return {
            name: stacked_values(
                [change.get(name, getattr(single, name)) for single, change in pairs], stats.weight.shape
            )
            for name in set().union(*changes)
        }

    def _unsmoothed(self, moments: Array) -> Array:
        """Return the moments that `update_law` needs, since it knows nothing of the smoothing.

        Raising χ is rejecting some of the smallest draws of W. Adding those back keeps the update an exact EM step.
        """
        if not np.any(self.peak_smoothing):
            return moments

        def of(laws: Array) -> tuple[Array, Array]:
            log_normalizer, mean, mean_inverse, mean_log = gig.integrals(*laws)
            return log_normalizer[..., 0], np.array([mean, mean_inverse, mean_log()])[..., 0]

        (log_whole, declared), (log_kept, smoothed) = of(self._declared_laws()[..., None]), of(self._laws[:3])
        restored = declared + np.exp(log_kept - log_whole) * (moments - smoothed)
        return np.where(np.isfinite(restored), restored, moments)

    def _moment_of_w(self, order: float, name: str) -> float:
        law = self._smoothed_law
        if law.psi == 0 and law.index + order >= 0:
            raise ValueError(f"The {name} does not exist: the mixing law has no moment of order {order:g}.")
        return float(np.exp(gig.GIG(law.index + order, law.chi, law.psi).log_normalizer - law.log_normalizer))

    def _mean_of_u(self) -> float:
        return self._moment_of_w(1 if self.skewness.any() else 0.5, "mean")

    def _spreads(self) -> tuple[float, float]:
        mean = self._moment_of_w(1, "covariance")
        return mean, self._moment_of_w(2, "covariance") - mean**2 if self.skewness.any() else 0.0
