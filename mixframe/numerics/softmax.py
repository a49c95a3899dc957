"""Shares from log-masses: the responsibilities of components, or the shares of the nodes of an integral."""

import numpy as np

from mixframe.basics.aliases import Array

_NEGLIGIBLE = -500.0
"""A share under e to this power becomes zero. Subnormal numbers would slow every product that follows."""
_ABSORBING = 1e-200
"""Adding this and taking it away rounds those shares to exactly zero."""


def normalize(joint: Array, weights: Array | None = None, *, axis: int = -2) -> Array:
    """Turn log(π_g f_g), of shape (..., G, n), into responsibilities in place; return the log-densities.

    A row with infinite terms is shared equally among them. One whose density is zero or undefined is
    shared by the mixture's `weights`, or equally without them. With `axis`, G lies along that axis.
    """
    peak = np.maximum.reduce(joint, axis, keepdims=True)
    if np.count_nonzero(np.isfinite(peak)) == peak.size:
        joint -= peak
    else:
        infinite = joint == np.inf
        np.subtract(joint, peak, out=joint, where=np.isfinite(peak))
        np.copyto(joint, np.where(infinite, 0.0, -np.inf), where=peak == np.inf)
        np.copyto(joint, 0.0 if weights is None else np.log(weights)[..., None], where=~(peak > -np.inf))
    if np.minimum.reduce(joint, None, initial=0.0) >= _NEGLIGIBLE:
        np.exp(joint, out=joint)
    else:
        np.exp(joint.clip(_NEGLIGIBLE, 0.0, out=joint), out=joint)
        joint += _ABSORBING
        joint -= _ABSORBING
    total = np.add.reduce(joint, axis, keepdims=True)
    joint /= total
    return (peak + np.log(total)).squeeze(axis)


def node_shares(log_masses: Array) -> Array:
    """Do `normalize` along the last axis, and return the shares, which take the place of the argument."""
    normalize(log_masses, axis=-1)
    return log_masses
