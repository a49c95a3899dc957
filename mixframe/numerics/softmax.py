"""Responsibilities from joint log-densities."""

import math

import numpy as np

from mixframe.basics.aliases import Array

_NEGLIGIBLE = -500.0
"""A share under e to this power is zero. Subnormal numbers would slow every product that follows."""
_NEGLIGIBLE_SHARE = float(np.exp(np.full(8, _NEGLIGIBLE))[0])


def normalize(joint: Array, weights: Array) -> Array:
    """Turn log(π_g f_g), of shape (..., G, n), into responsibilities in place; return the log-densities."""
    peak = np.maximum.reduce(joint, -2, keepdims=True)
    if math.isfinite(np.add.reduce(peak, None)):
        joint -= peak
    else:
        _center_extremes(joint, peak, weights)
    flush = np.minimum.reduce(joint, None, initial=0.0) < _NEGLIGIBLE
    if flush:
        np.maximum(joint, _NEGLIGIBLE, out=joint)
    np.exp(joint, out=joint)
    if flush:
        joint *= joint > _NEGLIGIBLE_SHARE * (1 + 1e-9)
    total = np.add.reduce(joint, -2, keepdims=True)
    joint /= total
    peak += np.log(total, out=total)
    return peak[..., 0, :]


def _center_extremes(joint: Array, peak: Array, weights: Array) -> None:
    """Share out the rows whose density is infinite, or zero or undefined under every component."""
    claims = np.where(joint == np.inf, 0.0, -np.inf)
    joint -= peak
    np.copyto(joint, claims, where=peak == np.inf)
    np.copyto(joint, np.log(weights)[..., None], where=~(peak > -np.inf))
