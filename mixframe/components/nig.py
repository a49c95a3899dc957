"""The normal inverse Gaussian distribution."""

from typing import ClassVar

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import number
from mixframe.kit.scale.free_law import FreeLaw


def _concentration(value: float) -> float:
    return number(value, "concentration", strict=True)


@attrs.frozen(slots=False)
class NormalInverseGaussian(FreeLaw):
    """X = μ + Wα + √W·N, where W is inverse Gaussian: GIG(−½, κ, κ), with mean 1 and variance 1/κ.

    Parameters
    ----------
    location : array-like of shape (p,)
        μ.
    scale : array-like of shape (p, p)
        Σ, positive definite.
    skewness : array-like of shape (p,)
        α.
    concentration : float, default 2
        κ. A fit estimates it between 0.02 and 100, where the family is all but Gaussian.
    structure : str, default "VVV"
        The constraint on Σ when it is fitted.
    """

    concentration: float = attrs.field(default=2.0, converter=_concentration)

    n_law_parameters: ClassVar[int] = 1
    _origin: ClassVar[Array] = np.array([-0.5, 0.0, 0.0])
    _directions: ClassVar[Array] = np.array([[0.0, 1.0, 1.0]])
    _range: ClassVar[tuple[float, float]] = (0.02, 100.0)
    _law_field: ClassVar[str] = "concentration"
