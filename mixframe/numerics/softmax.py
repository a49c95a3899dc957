"""Responsibilities from joint log-densities."""

import math

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.numerics.matrices import largest, smallest

_NEGLIGIBLE = -500.0
"""A share under e to this power is zero. Subnormal numbers would slow every product that follows."""
_ABSORBING = 1e-200
"""Adding this and taking it away rounds those shares to zero, and is quicker than a mask."""
_MANY_ROWS = 1000
_NARROW = 250.0
"""Log-terms that lie this close together can be measured from any one of them, and lose no more than rounding."""
_MOST_LOG = 700.0
"""A product under e to this power does not overflow."""
_MOST_FACTORS = 32
_MARGIN = 0.5
"""The C library's exp has a branch for zero, and a zero in a random place of each row is mispredicted."""


def normalize(joint: Array, weights: Array) -> Array:
    """Turn log(π_g f_g), of shape (..., G, n), into responsibilities in place; return the log-densities."""
    peak, total = _share_out(joint, weights)
    peak += np.log(total, out=total)
    return peak


def normalize_and_sum(joint: Array, weights: Array) -> Array:
    """Do `normalize`, and return the sum of the log-densities. That takes far fewer logarithms."""
    if joint.shape[-1] <= _MANY_ROWS:
        peak, total = _share_out(joint, weights)
        return np.add.reduce(np.log(total) + peak, -1)
    size, spread = joint.shape[-2], largest(joint) - smallest(joint)
    if spread < _NARROW:
        base, total = _share_out_from_first(joint)
    else:
        (base, total), spread = _share_out(joint, weights, _MARGIN), _MARGIN
    return np.add.reduce(base, -1) + _sum_of_logs(total, spread + math.log(size))


def _sum_of_logs(values: Array, bound: float) -> Array:
    """Sum logarithms that are no further than `bound` from zero, by taking one for each of some long products."""
    *lead, n = values.shape
    factors = min(int(_MOST_LOG / (1 + bound)), _MOST_FACTORS)
    whole = n - n % factors
    products = np.multiply.reduce(values[..., :whole].reshape(*lead, factors, -1), -2)
    return np.add.reduce(np.log(np.concatenate([products, values[..., whole:]], axis=-1)), -1)


def _share_out_from_first(joint: Array) -> tuple[Array, Array]:
    """Return each row's first log-term, and its density over that term. That saves one exponential in G."""
    first, rest = joint[..., :1, :].copy(), joint[..., 1:, :]
    rest -= first
    np.exp(rest, out=rest)
    joint[..., 0, :] = 1.0
    total = np.add.reduce(joint, -2, keepdims=True)
    joint /= total
    return first[..., 0, :], total[..., 0, :]


def _share_out(joint: Array, weights: Array, margin: float = 0.0) -> tuple[Array, Array]:
    """Return each row's largest log-term plus the margin, and its density over e to that power."""
    peak = np.maximum.reduce(joint, -2, keepdims=True)
    if margin:
        peak += margin
    joint -= peak
    least = smallest(joint) if joint.size else 0.0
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
