"""Responsibilities from joint log-densities."""

import math

import numpy as np

from mixframe.basics.aliases import Array

_NEGLIGIBLE = -500.0
"""A share under e to this power is zero. Subnormal numbers would slow every product that follows."""
_ABSORBING = 1e-200
"""Adding this and taking it away rounds those shares to zero, and is quicker than a mask."""
_MANY_ROWS = 1000
_RUN = 32
"""So many numbers between 1 and G can be multiplied without overflow."""


def normalize(joint: Array, weights: Array) -> Array:
    """Turn log(π_g f_g), of shape (..., G, n), into responsibilities in place; return the log-densities."""
    peak, total = _share_out(joint, weights)
    peak += np.log(total, out=total)
    return peak


def normalize_and_sum(joint: Array, weights: Array) -> Array:
    """Do `normalize`, and return the sum of the log-densities. That takes far fewer logarithms."""
    peak, total = _share_out(joint, weights)
    if total.shape[-1] <= _MANY_ROWS:
        return np.add.reduce(np.log(total) + peak, -1)
    products = np.multiply.reduceat(total, np.arange(0, total.shape[-1], _RUN), -1)
    return np.add.reduce(np.log(products), -1) + np.add.reduce(peak, -1)


def _share_out(joint: Array, weights: Array) -> tuple[Array, Array]:
    """Return the log of each row's largest term, and its density over that term, which is between 1 and G."""
    peak = np.maximum.reduce(joint, -2, keepdims=True)
    joint -= peak
    least = np.minimum.reduce(joint, None, initial=0.0)
    if math.isnan(least):
        _center_extremes(joint, peak, weights)
    flush = not least >= _NEGLIGIBLE
    if flush:
        np.maximum(joint, _NEGLIGIBLE, out=joint)
    np.exp(joint, out=joint)
    if flush:
        joint += _ABSORBING
        joint -= _ABSORBING
    total = np.add.reduce(joint, -2, keepdims=True)
    joint /= total
    return peak[..., 0, :], total[..., 0, :]


def _center_extremes(joint: Array, peak: Array, weights: Array) -> None:
    """Share out the rows whose density is infinite, or zero or undefined under every component.

    Their peak has been subtracted, which has left NaN for each infinite term.
    """
    np.copyto(joint, 0.0, where=(peak == np.inf) & np.isnan(joint))
    np.copyto(joint, np.log(weights)[..., None], where=~(peak > -np.inf))
