"""Student's distribution function in log space."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.numerics.interpolation import Lookup, Table


def log_t_cdf(df: Any, x: Array) -> Array:
    """Return the log of Student's distribution function, also where the function underflows."""
    probability = special.stdtr(df, x)
    far = probability < 1e-290
    result = np.log(np.maximum(probability, 1e-290))
    if far.any():
        # The incomplete beta function as a hypergeometric series. Here x² > 1000, so few terms count.
        df, x = np.broadcast_to(df, far.shape)[far], np.broadcast_to(x, far.shape)[far]
        a, ratio = df / 2, df / x**2
        series = np.ones_like(ratio)
        for k in reversed(range(8)):
            series = 1 - series * ratio * (k + 0.5) / (a + 1 + k)
        powers = np.log1p(ratio) / 2 - a * np.log1p(1 / ratio)
        result[far] = powers + np.log(series / df) - special.betaln(a, 0.5)
    return result


def log_t_cdf_and_slope(df: Array, x: Array) -> tuple[Array, Callable[[], Array]]:
    """Return `log_t_cdf`, and a function that gives its derivative in df. `df` broadcasts to the shape of x."""
    lookup = Lookup(_TABLE, df, x)
    return lookup(), partial(lookup, derivative=True)


_TABLE = Table((log_t_cdf,), [1.5**k for k in range(20)], np.arcsinh, np.sinh, span=(-8, 8), cells_per_unit=12)
