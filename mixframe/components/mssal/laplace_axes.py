"""MSSAL's parameters, as its two solvers read and return them: with the leading axes (M, G)."""

from typing import NamedTuple

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.kit.rotated.turning import variances_along


class Axes(NamedTuple):
    """`frame` is the rotation, or None if the axes are the columns."""

    location: Array
    frame: Array | None
    scales: Array
    skewness: Array


def least_gamma(frame: Array | None, floor_variances: Array) -> Array:
    """Return the step h of the data along each axis. The peak of an axis's density is 1/γ, so γ ≥ h."""
    return np.sqrt(variances_along(frame, 2 * np.pi * floor_variances))
