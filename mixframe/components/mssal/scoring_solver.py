"""MSSAL's default solver: exact scales, and a scoring step in rotation and location.

The log-density has a kink where y = 0, and the likeliest axes pass through rows. A step along the exact
slope soon runs into such a row, or a heap of tied ones, and must then be so short that nothing moves.
So the step rounds each kink off within a narrow window ε, and is shortened only for the axes that have
many rows in theirs. The exact slope then finishes the climb. The likelihood and the scales are always exact.
"""

from functools import partial

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.components.mssal.laplace_axes import Axes, least_gamma
from mixframe.data.survey.floors import is_coarse
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.rotated.turning import floor_slopes, to_columns, turned
from mixframe.numerics.matrices import outer
from mixframe.protocol.statistics import Statistics

_WINDOW = 0.1
"""A much narrower window holds so few rows that each iteration magnifies rounding errors."""
_SHORT = 1 / 8
"""Once the driver asks for so short a step, the softened slope has done what it can, and the exact one takes over."""
_BOOST = 3
"""The exact slope's steps are this much longer than asked, so that it starts with a useful length."""
_OVERSHOOT = 1.4
"""A location moves this much further than Newton's step, because rows follow it and the responsibilities lag."""
_MANY = 20
_HEAP = 2
"""The kinks of `_MANY` rows in a window blur each other, and need no softening, unless they are `_HEAP` times as
dense as the model expects."""
_SMOOTH_ROWS = 5000
"""From this many rows on, their kinks are so close together that none needs softening, unless the rows are tied."""
_TIED = 1e-8
"""Rows within this share of the floor are tied, and say nothing of the skewness."""
_NEWTON_STEPS = 5
_TINY = 1e-300


@attrs.frozen(eq=False, slots=False)
class SignStats(Statistics):
    """Weighted sums for each axis, with u = y/ε and the softened sign s = clip(u, −1, 1).

    `first` and `second` hold the sums of u and u². The last two axes of `signs` are a function of u_j and j: the
    indicator of u_j > 0 and, if kinks are softened, s_j and |s_j|. The axis before them is what multiplies that
    function: 1 and then each u_k, or only u_j if the axes are the columns.
    """

    weight: Array
    first: Array
    second: Array
    signs: Array


def window(scales: Array) -> Array:
    """Return ε, a share of the geometric mean of the two tails' scales."""
    return np.sqrt(scales * (2 * _WINDOW**2))


def needs_softening(data: DataSummary) -> bool:
    """Say whether softening is worth its cost, half as much again for each pass: not on many rows without ties."""
    return data.total_weight < _SMOOTH_ROWS * data.row_weight or is_coarse(data.floor)


def summarize(u: Array, turns: bool, softens: bool, weights: Array) -> SignStats:
    # With the axes first, as `Rotated` stores them, every array here is one run of memory for a whole stack.
    (m, g, p, n), u = u.shape, u.transpose(2, 0, 1, 3)
    functions, factors = np.empty((3 if softens else 1, p, m, g, n)), np.empty((1 + p, m, g, n))
    functions[0] = u > 0.0
    if softens:
        np.abs(u.clip(-1.0, 1.0, out=functions[1]), out=functions[2])
    factors[0], weighted = weights, np.multiply(u, weights, out=factors[1:])
    if turns:
        left, right = factors.transpose(1, 2, 0, 3), functions.reshape(-1, m, g, n).transpose(1, 2, 3, 0)
        signs = (left @ right).reshape(m, g, 1 + p, -1, p)
    else:
        signs = np.array([np.vecdot(functions, weights), np.vecdot(functions, weighted)]).transpose(3, 4, 0, 1, 2)
    totals, second = np.vecdot(factors, np.ones(n)).transpose(1, 2, 0), np.vecdot(u, weighted).transpose(1, 2, 0)
    return SignStats(totals[..., 0].copy(), totals[..., 1:].copy(), second.copy(), signs)


def update(
    axes: Axes, stats: SignStats, floor: Array, steps: Array, max_ratio: float, shared: bool, fixed: tuple[str, ...]
) -> Axes:
    frame, unit, shifts = axes.frame, window(axes.scales), "location" not in fixed
    fit_tails = partial(_fit_skewness, axes) if "scales" in fixed else _fit_tails
    sizes = np.maximum(stats.weight, _TINY)[..., None].repeat(unit.shape[-1], -1)
    # With the function and its factor as the first axes each mean is contiguous, which halves the cost of a call on it.
    signs, mean_u = stats.signs.transpose(3, 2, 0, 1, 4).copy() / sizes, stats.first / sizes
    mean, above = mean_u * unit, unit * (signs[0, 1] if frame is None else signs[0, 1:].diagonal(0, 0, 3))
    natural, lean = fit_tails(above, mean, max_ratio)
    least = _floor_in_reach(natural, frame, floor)
    gamma, floored = (natural, None) if least is None else (np.maximum(natural, least), natural < least)

    # An axis's loss has the slope (γ/a)ψ, with ψ = sign(y) − α/γ. Its curvature comes from the density of rows at
    # the kink, which is taken to be no less than the model's own, 1/γ. `pull` is the mean of ψ, and `pulls` holds
    # those of φ_j and of each u_k φ_j, where φ is ψ plus a constant.
    density = peak = np.reciprocal(gamma)
    right, left = 1.0 + lean, lean - 1.0
    if len(signs) == 1:
        pulls = 2.0 * signs[0]
        pull = pulls[0] - right
        if floored is not None:
            pull *= ~floored  # On the floor, rows lie on the kink, and their signs are only rounding.
    else:
        inside, pulls = 1.0 - signs[2, 0], signs[1] - signs[2] * lean
        density = np.maximum(inside / unit, peak)
        bias = lean * unit * natural * peak * peak  # What softening adds to the mean of ψ, under the model.
        exact = inside * sizes > _MANY
        if np.count_nonzero(exact):
            exact &= density < _HEAP * peak
        if min(steps.tolist()) <= _SHORT:
            short = steps <= _SHORT
            exact |= short[:, None, None]
            steps = np.where(short, steps * _BOOST, steps)
        if np.count_nonzero(exact):
            if floored is not None:
                exact &= ~floored
            np.add(signs[0], signs[0], out=pulls, where=exact)
            np.copyto(bias, right, where=exact)
        pull = pulls[0] - bias

    # Move by at most half the scale of the tail ahead.
    twice = density + density
    shift, quarter = pull * (shifts * _OVERSHOOT * steps[:, None, None]) / (twice - peak), 0.25 * gamma
    shift = np.minimum(np.maximum(shift, left * quarter), right * quarter)
    mean_after = mean - shift

    new_frame = frame
    if frame is not None:
        rates = -2.0 * peak / (left * right)
        slopes = (pulls[1:].transpose(1, 2, 0, 3) - outer(mean_u, pulls[0] if shifts else pulls[0] - pull)) * outer(
            unit, rates
        )
        if floored is not None and np.count_nonzero(floored):
            slopes += floor_slopes(frame, floor) * (floored * (1 - natural * peak))[..., None, :]
        curvatures = outer(stats.second / sizes * unit * unit - shifts * mean * mean, twice * rates) - 1.0
        new_frame = turned(frame, slopes, curvatures, stats.weight, steps, shared)
    # The axes turn about the weighted mean, or about a fixed location.
    location = axes.location + shifts * (to_columns(frame, mean) - to_columns(new_frame, mean_after))

    # Predict how the shift changes the mean of max(y, 0), and solve for the scales again.
    gamma, lean = fit_tails(above + 0.5 * shift * (shift * density - pull - right), mean_after, max_ratio)
    if (least := _floor_in_reach(gamma, new_frame, floor)) is not None:
        if floored is not None and np.count_nonzero(tied := floored & (gamma < _TIED * least)):
            lean = np.where(tied, axes.skewness / np.sqrt(axes.skewness**2 + 2 * axes.scales), lean)
        gamma = np.maximum(gamma, least)
    skewness = lean * gamma
    scales = axes.scales if "scales" in fixed else 0.5 * (gamma - skewness) * (gamma + skewness)
    return Axes(location, new_frame, scales, skewness)


def _floor_in_reach(gamma: Array, frame: Array | None, floor: Array) -> Array | None:
    """Return the least γ of each axis, or None if every γ is clear of it."""
    least = least_gamma(frame, floor)
    return least if np.count_nonzero(gamma < least) else None


def _fit_tails(above: Array, mean: Array, max_ratio: float) -> tuple[Array, Array]:
    """Return the most likely γ, without a floor, and α/γ, given the means of max(y, 0) and y.

    With P and N the means of max(y, 0) and max(−y, 0), the tails' scales are as √P to √N, whatever γ.
    """
    above, below = np.maximum(above, _TINY), np.maximum(above - mean, _TINY)
    ratio = np.minimum(np.maximum(np.sqrt(above) / np.sqrt(below), 1 / max_ratio), max_ratio)
    both = ratio + 1.0
    return both * (above / ratio + below), (ratio - 1.0) / both


def _fit_skewness(axes: Axes, above: Array, mean: Array, max_ratio: float) -> tuple[Array, Array]:
    """Do `_fit_tails` with a fixed, by Newton's method in t = log(s₊/s₋)/2.

    With s = √(a/2), the mean loss is log cosh t + (P e^−t + N e^t)/s plus a constant, which is convex.
    """
    root, limit = np.sqrt(axes.scales / 2), np.log(max_ratio) / 2
    above, below = np.maximum(above, 0) / root, np.maximum(above - mean, 0) / root
    t = np.arcsinh(axes.skewness / (2 * root))
    for _ in range(_NEWTON_STEPS):
        right, left = above * np.exp(-t), below * np.exp(t)
        change = (right - left - np.tanh(t)) / (right + left + np.cosh(t) ** -2)
        t = np.clip(t + np.clip(change, -0.5, 0.5), -limit, limit)
    return 2 * root * np.cosh(t), np.tanh(t)
