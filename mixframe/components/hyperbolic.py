"""The generalised hyperbolic distribution."""

import math
from numbers import Real
from typing import Any, ClassVar

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import number
from mixframe.kit.scale.free_law import FreeLaw


def _concentration(value: float) -> float:
    return number(value, "concentration", strict=True)


def _index(value: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"index must be a finite number; got {value!r}.")
    return float(value)


@attrs.frozen(slots=False)
class GeneralizedHyperbolic(FreeLaw):
    """X = μ + Wα + √W·N, where W ~ GIG(λ, χ, ψ) with χψ = ω² and ψ − χ = 2λ.

    The second equation fixes the scale of W so that both limits ω → 0 exist: the variance-gamma
    with shape λ if λ > 0, and a skewed t with −2λ degrees of freedom if λ < 0.

    Parameters
    ----------
    location : array-like of shape (p,)
        μ.
    scale : array-like of shape (p, p)
        Σ, positive definite.
    skewness : array-like of shape (p,)
        α.
    index : float, default −0.5
        λ.
    concentration : float, default 2
        ω. A fit estimates λ and ω with χ and ψ between 0.001 and 200.
    structure : str, default "VVV"
        The constraint on Σ when it is fitted.
    peak_smoothing : float, default 0
        The least χ. A fit sets it to 0.1 p/n and keeps χ above it, so its density is exact.
    """

    index: float = attrs.field(default=-0.5, converter=_index)
    concentration: float = attrs.field(default=2.0, converter=_concentration)

    n_law_parameters: ClassVar[int] = 2
    needs_mean_log: ClassVar[bool] = True
    _directions: ClassVar[Array] = np.array([[-0.5, 1.0, 0.0], [0.5, 0.0, 1.0]])
    _range: ClassVar[tuple[float, float]] = (1e-3, 200.0)

    def _coordinates(self) -> Array:
        larger = np.hypot(self.index, self.concentration) + np.abs(self.index)
        pair = np.stack([np.square(self.concentration) / larger, larger], axis=-1)
        return np.where(np.asarray(self.index)[..., None] < 0, pair[..., ::-1], pair)

    def _law_fields(self, coordinates: Array) -> dict[str, Array]:
        chi, psi = coordinates[..., 0], coordinates[..., 1]
        return {"index": (psi - chi) / 2, "concentration": np.sqrt(chi * psi)}

    def _least(self) -> Any:
        return np.maximum(np.multiply.outer(self.peak_smoothing, [1.0, 0.0]), self._range[0])
