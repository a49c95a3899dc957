"""MSSAL's default solver: exact scales, and a Fisher scoring step in rotation and location.

The update works on all components at once, stacked along a first axis, because on small data its
cost is the number of NumPy calls.
"""

from collections.abc import Sequence
from functools import lru_cache

import attrs
import numpy as np
from scipy.linalg.lapack import dgesv

from mixframe.basics.aliases import Array
from mixframe.components.base import Statistics
from mixframe.components.laplace_axes import Axes
from mixframe.data.floors import Floor


@attrs.frozen(eq=False)
class SignStats(Statistics):
    """Weighted sums of 1, y, y², s = sign(y) and ys', whose diagonal is the sum of |y|."""

    weight: float
    y: Array
    yy: Array
    s: Array
    ys: Array


def summarize(y: Array, weights: Array) -> SignStats:
    signs, weighted = np.sign(y), y * weights
    squares = np.vecdot(weighted, y)
    return SignStats(np.add.reduce(weights), y.dot(weights), squares, signs.dot(weights), weighted.dot(signs.T))


def update(axes: Sequence[Axes], stats: Sequence[SignStats], floor: Floor, step: float, max_ratio: float) -> list[Axes]:
    location, rotation = np.array([a.location for a in axes]), np.array([a.rotation for a in axes])
    sizes = np.array([[[s.weight]] for s in stats])
    mean, mean_square, mean_sign = (np.array([(s.y, s.yy, s.s) for s in stats]) / sizes).swapaxes(0, 1)
    cross = np.array([s.ys for s in stats]) / sizes
    mean_size, least = cross.diagonal(0, 1, 2), floor.along(rotation)
    gamma, skewness, scales = _fit_tails(mean_size, mean, least, max_ratio)

    gradient = (cross - mean[:, :, None] * mean_sign[:, None]) * (gamma / scales)[:, None]
    curvature = (mean_square - mean * mean)[:, :, None] / scales[:, None]
    half_turn = (gradient.mT - gradient) * (step / 4) / np.maximum(curvature + curvature.mT - 1, 0.25)
    forward = _identity(mean.shape[1]) + half_turn
    turned = rotation @ np.array([dgesv(matrix.T, matrix)[2] for matrix in forward])  # Cayley's transform

    # Move by at most half the scale of the tail ahead, and turn about the weighted mean.
    # On the floor the signs are only rounding, so stay put.
    shift = (gamma * mean_sign - skewness) * np.where(gamma > least, step, 0.0)
    shift = np.minimum(np.maximum(shift, (skewness - gamma) / 4), (skewness + gamma) / 4)
    mean_after = mean - shift
    location += (rotation @ mean[:, :, None] - turned @ mean_after[:, :, None])[:, :, 0]

    # Predict how the shift changes the mean of |y|, and solve for the scales again.
    size_after = mean_size + shift * (shift / gamma - mean_sign)
    _, skewness, scales = _fit_tails(size_after, mean_after, least, max_ratio)
    return list(map(Axes, location, turned, scales, skewness))


_identity = lru_cache(maxsize=1)(np.eye)


def _fit_tails(mean_size: Array, mean: Array, least: Array, max_ratio: float) -> tuple[Array, Array, Array]:
    """Return the most likely γ, α and a, given the means of |y| and y.

    With P and N the means of max(y, 0) and max(−y, 0), the tails have scales P + √(PN) and
    N + √(PN): that is, γ = mean|y| + √(mean|y|² − ȳ²) and α = ȳ.
    """
    offset = np.abs(mean)
    mean_size = np.maximum(mean_size, offset)
    excess = mean_size - offset
    gamma = mean_size + np.sqrt(excess * (mean_size + offset))
    skewness, lean = mean, (max_ratio - 1) / (max_ratio + 1)
    if np.count_nonzero(bounded := offset > lean * gamma):
        long = offset + (max_ratio + 1) / 2 * excess
        gamma = np.where(bounded, long * (1 + 1 / max_ratio), gamma)
        skewness = np.where(bounded, np.copysign(lean * gamma, mean), mean)
    gamma = np.maximum(gamma, least)
    return gamma, skewness, (gamma - skewness) * (gamma + skewness) / 2
