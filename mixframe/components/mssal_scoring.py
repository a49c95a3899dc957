"""MSSAL's default solver: exact scales, and a Fisher scoring step in rotation and location."""

import attrs
import numpy as np
from scipy.linalg.lapack import dgesv

from mixframe.aliases import Array
from mixframe.components.base import Statistics
from mixframe.components.laplace_axes import Axes
from mixframe.components.summary import Floor


@attrs.frozen(eq=False)
class SignStats(Statistics):
    """Weighted sums of 1, y, y², s = sign(y) and ys', whose diagonal is the sum of |y|."""

    weight: float
    y: Array
    yy: Array
    s: Array
    ys: Array


def summarize(axes: Axes, y: Array, weights: Array) -> SignStats:
    signs, weighted = np.sign(y), y * weights
    return SignStats(weights.sum(), y @ weights, np.vecdot(weighted, y), signs @ weights, weighted @ signs.T)


def update(axes: Axes, stats: SignStats, floor: Floor, step: float, max_ratio: float) -> Axes:
    mean, mean_sign = stats.y / stats.weight, stats.s / stats.weight
    cross = stats.ys / stats.weight
    above, below = (cross.diagonal() + mean) / 2, (cross.diagonal() - mean) / 2
    least = floor.along(axes.rotation)
    right, left = _tails(above, below, least, max_ratio)
    gamma, scales = right + left, 2 * right * left

    gradient = (cross - mean[:, None] * mean_sign) * (gamma / scales)
    curvature = (stats.yy / stats.weight - mean**2)[:, None] * (2 / scales)
    half_turn = (gradient.T - gradient) * (step / 2) / np.maximum(curvature + curvature.T - 2, 0.5)
    identity = np.eye(len(mean))
    rotation = axes.rotation @ dgesv(identity - half_turn, identity + half_turn)[2]

    shift = np.minimum(np.maximum(step * (gamma * mean_sign - (right - left)), -left / 2), right / 2)
    location = axes.location + (axes.rotation @ mean - rotation @ (mean - shift))

    # Predict how the shift moves the mean of each tail, and solve for the scales again.
    common = shift**2 / (2 * gamma) - shift * mean_sign / 2
    right, left = _tails(above + common - shift / 2, below + common + shift / 2, least, max_ratio)
    return Axes(location, rotation, 2 * right * left, right - left)


def _tails(above: Array, below: Array, least: Array, max_ratio: float) -> tuple[Array, Array]:
    """Return the most likely right and left scales, given the means of max(y, 0) and max(−y, 0)."""
    above, below = np.maximum(above, 0), np.maximum(below, 0)
    larger, smaller = np.maximum(above, below), np.minimum(above, below)
    root = np.sqrt(above * below)
    bounded = larger > max_ratio**2 * smaller
    long = larger + np.where(bounded, max_ratio * smaller, root)
    short = np.where(bounded, long / max_ratio, smaller + root)
    # On the floor, raise the short tail first: an axis with no spread ends up symmetric.
    short = np.maximum(short, np.maximum(np.minimum(least - long, least / 2), 0))
    long = np.maximum(long, least / 2)
    rightward = above >= below
    return np.where(rightward, long, short), np.where(rightward, short, long)
