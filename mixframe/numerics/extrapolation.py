"""Continue a path of positive numbers or of scale matrices, without leaving their domain."""

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.numerics.matrices import diagonal_of

_MOST_GROWTH = float(np.log(2))


def positive_ahead(now: Array, earlier: Array, reach: Array) -> Array:
    """Extrapolate on the log scale, by no more than a factor of two."""
    return now * np.exp(np.minimum(np.maximum(reach * np.log(now / earlier), -_MOST_GROWTH), _MOST_GROWTH))


def scale_ahead(now: Array, earlier: Array, reach: Array) -> Array:
    """Extrapolate variances (M, G, p) or matrices (M, G, p, p). `reach` has shape (M, 1, 1).

    A flat matrix that turns is on a sharp curve, and a straight line would leave it indefinite.
    Its Cholesky factor moves smoothly.
    """
    if now.ndim == 3:
        return positive_ahead(now, earlier, reach)
    factor, before = np.linalg.cholesky(np.array([now, earlier]))
    ahead, columns = factor + reach[..., None] * (factor - before), np.arange(now.shape[-1])
    ahead[..., columns, columns] = positive_ahead(diagonal_of(factor), diagonal_of(before), reach)
    return ahead @ ahead.mT
