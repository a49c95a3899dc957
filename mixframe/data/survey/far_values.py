"""The range of each column without the few values that lie far beyond all others, such as a code of −999."""

import numpy as np

from mixframe.basics.aliases import Array

_FEW = 0.05
"""At most this share of the weight at each end can be far."""


def inner_range(X: Array, weights: Array) -> tuple[Array, Array]:
    """Return the last value of each column before a gap that is wider than the rest, or infinity if there is none."""
    return -_inner_end(-X, weights), _inner_end(X, weights)


def _inner_end(X: Array, weights: Array) -> Array:
    order, columns = np.argsort(X, axis=0), np.arange(X.shape[1])
    values, shares = np.take_along_axis(X, order, 0), np.cumsum(weights[order], axis=0) / weights.sum()
    widths = values - values[(shares >= _FEW).argmax(axis=0), columns]
    gaps = np.diff(values, axis=0, append=values[-1:])
    is_end = (shares >= 1 - _FEW) & (gaps > widths) & (widths > 0)
    return np.where(is_end.any(axis=0), values[is_end.argmax(axis=0), columns], np.inf)
