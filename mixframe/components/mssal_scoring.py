"""MSSAL's default solver: exact scales, and a Fisher scoring step in rotation and location."""

from functools import reduce
from operator import add

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.components.base import Statistics
from mixframe.components.laplace_axes import Axes, least_gamma
from mixframe.components.turning import floor_slopes, to_columns, turned
from mixframe.numerics.matrices import apply, diagonal_of, outer

_CACHED_VALUES = 40_000
_LEAST_TILE = 500
"""Rows are summed in tiles whose temporary arrays stay in the cache."""
_TINY = 1e-300


@attrs.frozen(eq=False)
class SignStats(Statistics):
    """Weighted sums of 1, y, y², s = sign(y) and ys', whose diagonal is the sum of |y|.

    If the axes are the columns, `ys` is only that diagonal.
    """

    weight: Array
    y: Array
    yy: Array
    s: Array
    ys: Array


def summarize(y: Array, turns: bool, weights: Array) -> SignStats:
    tile = max(_CACHED_VALUES // y.shape[2], _LEAST_TILE)
    if y.shape[3] <= tile:
        return _summarize_tile(y, turns, weights)
    tiles = (slice(first, first + tile) for first in range(0, y.shape[3], tile))
    return reduce(add, (_summarize_tile(y[..., rows], turns, weights[..., rows]) for rows in tiles))


def _summarize_tile(y: Array, turns: bool, weights: Array) -> SignStats:
    signs, weighted = np.sign(y), y * weights[..., None, :]
    cross = weighted @ signs.mT if turns else np.vecdot(weighted, signs)
    total = np.add.reduce(weights, -1)
    return SignStats(total, apply(y, weights), np.vecdot(weighted, y), apply(signs, weights), cross)


def update(axes: Axes, stats: SignStats, floor: Array, steps: Array, max_ratio: float, shared: bool) -> Axes:
    frame, sizes = axes.frame, np.maximum(stats.weight, _TINY)[..., None]
    mean, mean_sign = stats.y / sizes, stats.s / sizes
    mean_size = (stats.ys if frame is None else diagonal_of(stats.ys)) / sizes
    least = least_gamma(frame, floor)
    natural, lean = _fit_tails(mean_size, mean, max_ratio)
    gamma = np.maximum(natural, least)

    # Move by at most half the scale of the tail ahead. Rows that lie closer than the floor need a step to match.
    shift = (mean_sign - lean) * steps[:, None, None]
    shift = natural * np.minimum(np.maximum(shift, (lean - 1) / 4), (lean + 1) / 4)
    mean_after = mean - shift

    new_frame = frame
    if frame is not None:
        rates = 2 / (gamma * (1 - lean * lean))  # γ/a
        slopes = (stats.ys / sizes[..., None] - outer(mean, mean_sign)) * rates[..., None, :]
        if (natural < least).any():
            slopes += floor_slopes(frame, floor) * (1 - natural / gamma)[..., None, :]
        curvatures = outer(stats.yy / sizes - mean * mean, 2 * rates / gamma) - 1
        new_frame = turned(frame, slopes, curvatures, stats.weight, steps, shared)
        least = least_gamma(new_frame, floor)
    # The axes turn about the weighted mean.
    location = axes.location + (to_columns(frame, mean) - to_columns(new_frame, mean_after))

    # Predict how the shift changes the mean of |y|, and solve for the scales again.
    natural, lean = _fit_tails(mean_size + shift * (shift / gamma - mean_sign), mean_after, max_ratio)
    gamma = np.maximum(natural, least)
    skewness = lean * gamma
    return Axes(location, new_frame, (gamma - skewness) * (gamma + skewness) / 2, skewness)


def _fit_tails(mean_size: Array, mean: Array, max_ratio: float) -> tuple[Array, Array]:
    """Return the most likely γ, without a floor, and α/γ, given the means of |y| and y.

    With P and N the means of max(y, 0) and max(−y, 0), the tails' scales are as √P to √N, whatever γ.
    """
    above, below = np.maximum(mean_size + mean, _TINY), np.maximum(mean_size - mean, _TINY)
    right, left, most = np.sqrt(above), np.sqrt(below), (max_ratio - 1) / (max_ratio + 1)
    lean = np.minimum(np.maximum((right - left) / (right + left), -most), most)
    return above / (1 + lean) + below / (1 - lean), lean
