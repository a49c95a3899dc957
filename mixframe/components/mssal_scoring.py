"""MSSAL's default solver: exact scales, and a scoring step in rotation and location.

The log-density has a kink where y = 0, and the likeliest axes pass through rows. A step along the exact
slope soon runs into such a row, or a heap of tied ones, and must then be so short that nothing moves.
So the step rounds each kink off within a narrow window ε, and is shortened only for the axes that have
many rows in theirs. The exact slope then finishes the climb. The likelihood and the scales are always exact.
"""

from functools import reduce
from operator import add

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.components.base import Statistics
from mixframe.components.laplace_axes import Axes, least_gamma
from mixframe.components.turning import floor_slopes, to_columns, turned
from mixframe.data.floors import DataSummary
from mixframe.numerics.matrices import diagonal_of, outer

_WINDOW = 0.1
"""A much narrower window holds so few rows that each iteration magnifies rounding errors."""
_SHORT = 1 / 8
"""Once the driver asks for so short a step, the softened slope has done what it can, and the exact one takes over."""
_BOOST = 3
"""The exact slope's steps are this much longer than asked, so that it starts with a useful length."""
_MANY = 20
_HEAP = 2
"""The kinks of `_MANY` rows in a window blur each other, and need no softening, unless they are `_HEAP` times as
dense as the model expects."""
_SMOOTH_ROWS = 5000
_COARSE = 0.01
_TIED = 1e-8
"""Rows within this share of the floor are tied, and say nothing of the skewness."""
_CACHED_VALUES = 40_000
_LEAST_TILE = 500
"""Rows are summed in tiles whose temporary arrays stay in the cache."""
_TINY = 1e-300


@attrs.frozen(eq=False)
class SignStats(Statistics):
    """Weighted sums for each axis, with u = y/ε and the softened sign s = clip(u, −1, 1).

    `powers` holds the sums of u and u². `signs` holds a matrix for the indicator of u > 0 and, if kinks are
    softened, for s and for |s|. Entry [k, j] sums u_k times that function of u_j, and a last row sums the
    function alone. If the axes are the columns, one row stands for the diagonal.
    """

    weight: Array
    powers: Array
    signs: Array


def window(scales: Array) -> Array:
    """Return ε, a share of the geometric mean of the two tails' scales."""
    return np.sqrt(scales * (2 * _WINDOW**2))


def needs_softening(data: DataSummary) -> bool:
    """Say whether softening is worth its cost, half as much again for each pass: not on many rows without ties."""
    coarse = data.floor.resolution > _COARSE * data.spread
    return data.total_weight < _SMOOTH_ROWS * data.row_weight or bool(coarse.any())


def summarize(u: Array, turns: bool, softens: bool, weights: Array) -> SignStats:
    tile = max(_CACHED_VALUES // u.shape[2], _LEAST_TILE)
    if u.shape[3] <= tile:
        return _summarize_tile(u, turns, softens, weights)
    tiles = (slice(first, first + tile) for first in range(0, u.shape[3], tile))
    return reduce(add, (_summarize_tile(u[..., rows], turns, softens, weights[..., rows]) for rows in tiles))


def _summarize_tile(u: Array, turns: bool, softens: bool, weights: Array) -> SignStats:
    m, g, p, n = u.shape
    factors, powers = np.empty((m, g, p + 1, n)), np.empty((m, g, 2, p))
    factors[:, :, p] = weights
    weighted, rows = factors[:, :, :p], weights[..., None, :]
    np.multiply(u, rows, out=weighted)
    np.vecdot(u, rows, out=powers[:, :, 0])
    np.vecdot(u, weighted, out=powers[:, :, 1])

    def sums(values: Array) -> Array:
        return factors @ values.mT if turns else np.stack([np.vecdot(weighted, values), np.vecdot(rows, values)], -2)

    signs, work = np.empty((m, g, 3 if softens else 1, p + 1 if turns else 2, p)), (u > 0).astype(float)
    signs[:, :, 0] = sums(work)
    if softens:
        signs[:, :, 1] = sums(u.clip(-1.0, 1.0, out=work))
        signs[:, :, 2] = sums(np.abs(work, out=work))
    return SignStats(np.add.reduce(weights, -1), powers, signs)


def update(axes: Axes, stats: SignStats, floor: Array, steps: Array, max_ratio: float, shared: bool) -> Axes:
    frame, unit, sizes = axes.frame, window(axes.scales), np.maximum(stats.weight, _TINY)[..., None]
    mean_u, square_u = (stats.powers / sizes[..., None]).transpose(2, 0, 1, 3)
    positive, *softened = (stats.signs / sizes[..., None, None]).transpose(2, 0, 1, 3, 4)
    mean = mean_u * unit
    mean_size = 2 * unit * (positive[..., 0, :] if frame is None else diagonal_of(positive)) - mean
    least = least_gamma(frame, floor)
    natural, lean = _fit_tails(mean_size, mean, max_ratio)
    gamma, floored = np.maximum(natural, least), natural < least

    # An axis's loss has the slope (γ/a)ψ, with ψ = sign(y) − α/γ. Its curvature comes from the density of rows at
    # the kink, which is taken to be no less than the model's own, 1/γ.
    density = peak = 1 / gamma
    if not softened:
        pulls = _exact_pulls(positive, mean_u, lean)
        pull = pulls[..., -1, :] * ~floored  # On the floor, rows lie on the kink, and their signs are only rounding.
    else:
        soft, outside = softened
        pulls, inside = soft - outside * lean[..., None, :], 1 - outside[..., -1, :]
        density = np.maximum(inside / unit, peak)
        bias = lean * unit * natural * peak * peak  # What softening adds to the mean of ψ, under the model.
        short, crowded = steps <= _SHORT, inside * sizes > _MANY
        if np.count_nonzero(short) or np.count_nonzero(crowded):
            exact = (short[:, None, None] | (crowded & (density < _HEAP * peak))) & ~floored
            pulls = np.where(exact[..., None, :], _exact_pulls(positive, mean_u, lean), pulls)
            bias, steps = bias * ~exact, np.where(short, steps * _BOOST, steps)
        pull = pulls[..., -1, :] - bias

    # Move by at most half the scale of the tail ahead.
    shift, quarter = pull * steps[:, None, None] / (2 * density - peak), gamma / 4
    shift = np.minimum(np.maximum(shift, (lean - 1) * quarter), (lean + 1) * quarter)
    mean_after = mean - shift

    new_frame, any_floored = frame, np.count_nonzero(floored)
    if frame is not None:
        rates = 2 * peak / (1 - lean * lean)
        slopes = (pulls[..., :-1, :] - outer(mean_u, pulls[..., -1, :])) * outer(unit, rates)
        if any_floored:
            slopes += floor_slopes(frame, floor) * (floored * (1 - natural * peak))[..., None, :]
        curvatures = outer(square_u * unit * unit - mean * mean, 2 * density * rates) - 1
        new_frame = turned(frame, slopes, curvatures, stats.weight, steps, shared)
        least = least_gamma(new_frame, floor)
    # The axes turn about the weighted mean.
    location = axes.location + (to_columns(frame, mean) - to_columns(new_frame, mean_after))

    # Predict how the shift changes the mean of |y|, and solve for the scales again.
    natural, lean = _fit_tails(mean_size + shift * (shift * density - pull - lean), mean_after, max_ratio)
    if any_floored:
        former = axes.skewness / np.sqrt(axes.skewness**2 + 2 * axes.scales)
        lean = np.where(floored & (natural < _TIED * least), former, lean)
    gamma = np.maximum(natural, least)
    skewness = lean * gamma
    return Axes(location, new_frame, (gamma - skewness) * (gamma + skewness) / 2, skewness)


def _exact_pulls(positive: Array, mean_u: Array, lean: Array) -> Array:
    """Return the means of uψ' and, in a last row, of ψ, from those for the indicator of u > 0."""
    means: Array = np.ones(positive.shape[:-1])
    means[..., :-1] = mean_u[..., : means.shape[-1] - 1]
    return 2 * positive - outer(means, 1 + lean)


def _fit_tails(mean_size: Array, mean: Array, max_ratio: float) -> tuple[Array, Array]:
    """Return the most likely γ, without a floor, and α/γ, given the means of |y| and y.

    With P and N the means of max(y, 0) and max(−y, 0), the tails' scales are as √P to √N, whatever γ.
    """
    above, below = np.maximum(mean_size + mean, _TINY), np.maximum(mean_size - mean, _TINY)
    right, left, most = np.sqrt(above), np.sqrt(below), (max_ratio - 1) / (max_ratio + 1)
    lean = np.minimum(np.maximum((right - left) / (right + left), -most), most)
    return above / (1 + lean) + below / (1 - lean), lean
