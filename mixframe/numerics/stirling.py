"""What is left of log Γ and of its derivative after Stirling's leading terms.

Differences of log Γ at large, close arguments cancel badly. Those of these remainders do not.
"""

import numpy as np
from scipy import special

from mixframe.basics.aliases import Array

_LARGE = 30.0
"""From here, four terms of the series are exact to rounding."""


def log_gamma_remainder(z: Array) -> Array:
    """Return log Γ(z) − (z − ½) log z + z − ½ log 2π."""
    u = 1 / np.maximum(z, _LARGE)
    v = u * u
    result = u * (1 / 12 - v * (1 / 360 - v * (1 / 1260 - v / 1680)))
    small = z[z < _LARGE]
    result[z < _LARGE] = special.gammaln(small) - (small - 0.5) * np.log(small) + small - 0.5 * np.log(2 * np.pi)
    return result


def digamma_remainder(z: Array) -> Array:
    """Return ψ(z) − log z."""
    u = 1 / np.maximum(z, _LARGE)
    v = u * u
    result = -u / 2 - v * (1 / 12 - v * (1 / 120 - v * (1 / 252 - v / 240)))
    small = z[z < _LARGE]
    result[z < _LARGE] = special.digamma(small) - np.log(small)
    return result
