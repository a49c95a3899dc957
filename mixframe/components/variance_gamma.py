"""The variance-gamma distribution."""

from typing import ClassVar

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import number
from mixframe.kit.scale.free_law import FreeLaw


def _shape(value: float) -> float:
    return number(value, "shape", strict=True)


@attrs.frozen(slots=False)
class VarianceGamma(FreeLaw):
    """X = μ + Wα + √W·N, where W is gamma with mean 1 and shape k. At k = 1 it is `SAL`.

    Parameters
    ----------
    location : array-like of shape (p,)
        μ.
    scale : array-like of shape (p, p)
        Σ, positive definite.
    skewness : array-like of shape (p,)
        α.
    shape : float, default 2
        k. A fit estimates it between 0.25 and 100, where the family is all but Gaussian.
    structure : str, default "VVV"
        The constraint on Σ when it is fitted.
    peak_smoothing : float, default 0
        χ in W ~ GIG(k, χ, 2k). At 0 the density is exact, and for k ≤ p/2 infinite at μ. A fit
        therefore uses χ = 0.1 p/n.
    """

    shape: float = attrs.field(default=2.0, converter=_shape)

    n_law_parameters: ClassVar[int] = 1
    needs_mean_log: ClassVar[bool] = True
    _directions: ClassVar[Array] = np.array([[1.0, 0.0, 2.0]])
    _range: ClassVar[tuple[float, float]] = (0.25, 100.0)
    _law_field: ClassVar[str] = "shape"
