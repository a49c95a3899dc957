"""The shifted asymmetric Laplace distribution (Franczak, Browne and McNicholas 2014)."""

from functools import lru_cache
from typing import Any, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import number
from mixframe.basics.fields import OPTION
from mixframe.basics.lazy import lazy
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.scale.variance_mean import VarianceMeanMixture
from mixframe.numerics.gig import GIG


def _smoothing(value: float) -> float:
    return number(value, "smoothing")


@attrs.frozen(slots=False)
class SAL(VarianceMeanMixture):
    """The shifted asymmetric Laplace distribution: X = μ + Wα + √W·N with W exponential.

    With δ = (x − μ)'Σ⁻¹(x − μ), ψ = 2 + α'Σ⁻¹α and ν = 1 − p/2,

        f(x) = 2 exp((x − μ)'Σ⁻¹α) (δ/ψ)^(ν/2) K_ν(√(ψδ)) / √|2πΣ|.

    Parameters
    ----------
    location : array-like of shape (p,)
        μ.
    scale : array-like of shape (p, p)
        Σ, positive definite.
    skewness : array-like of shape (p,)
        α.
    smoothing : float, default 0
        χ in W ~ GIG(1, χ, 2). At 0 the density is exact, and for p ≥ 2 infinite at μ, so that EM
        would walk μ onto a row. A fit therefore uses χ = 0.1 p/n unless told otherwise.
    structure : str, default "VVV"
        The constraint on Σ when it is fitted.
    """

    smoothing: float = attrs.field(default=0.0, converter=_smoothing, kw_only=True, metadata=OPTION)
    peak_smoothing: float = attrs.field(default=0.0, init=False, repr=False)  # `smoothing` takes its place.

    def mixing_law(self) -> GIG:
        return _smoothed_exponential(self.smoothing)

    @lazy
    def _laws(self) -> Array:
        smoothing, *others = set(np.ravel(self.smoothing).tolist())
        if others or type(self).mixing_law is not SAL.mixing_law:
            return super()._laws
        law = _smoothed_exponential(smoothing)
        return np.array([law.index, law.chi, law.psi, law.log_normalizer]).reshape(4, 1, 1, 1)

    @classmethod
    def initialize(
        cls,
        X: Array,
        weights: Array,
        data: DataSummary,
        *,
        structure: str = "VVV",
        factors: int | None = None,
        smoothing: float | None = None,
        **fixed: Any,
    ) -> Self:
        start = super().initialize(X, weights, data, structure=structure)
        return start.adapt(data, structure=structure, smoothing=smoothing, **fixed)._with_factors(factors)

    def adapt(self, data: DataSummary, *, smoothing: float | None = None, **options: Any) -> Self:
        return super().adapt(data, smoothing=self._usual_smoothing(data) if smoothing is None else smoothing, **options)

    def _smoothed_for(self, data: DataSummary) -> Self:
        return self


@lru_cache(maxsize=16)
def _smoothed_exponential(smoothing: float) -> GIG:
    # Sharing the law between iterations saves computing its normaliser in each.
    return GIG(1.0, smoothing, 2.0)
