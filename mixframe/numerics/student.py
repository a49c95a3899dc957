"""Student's distribution function in log space."""

import numpy as np
from scipy import special

from mixframe.basics.aliases import Array


def log_t_cdf(df: float, x: Array) -> Array:
    """Return the log of Student's distribution function, also where the function underflows."""
    probability = special.stdtr(df, x)
    far = probability < 1e-290
    result = np.log(np.maximum(probability, 1e-290))
    if far.any():
        # The incomplete beta function as a hypergeometric series. Here x² > 1000, so few terms count.
        a, ratio = df / 2, df / x[far] ** 2
        series = np.ones_like(ratio)
        for k in reversed(range(8)):
            series = 1 - series * ratio * (k + 0.5) / (a + 1 + k)
        powers = np.log1p(ratio) / 2 - a * np.log1p(1 / ratio)
        result[far] = powers + np.log(series / df) - special.betaln(a, 0.5)
    return result
