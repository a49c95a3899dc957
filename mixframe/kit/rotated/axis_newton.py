"""A damped Newton step for any smooth law along rotated axes, from its log-density alone.

An axis has the coordinates (δ, log σ, θ...): a shift in units of σ = √a, its scale, and the law's own
parameters. With z = y/σ, a row's loss is log σ − log f(z).
"""

import math
from collections.abc import Callable, Mapping
from numbers import Real

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.numerics.matrices import apply, diagonal_of, identity, outer
from mixframe.protocol.statistics import Statistics

_NUDGE = 1e-3
_SWEEPS = 4
_TINY = 1e-100


@attrs.frozen
class Range:
    """Where a parameter starts and may go. One that must be positive moves on a log scale."""

    start: float
    lower: float
    upper: float

    def checked(self, value: object, name: str) -> float:
        """Check a value at which a user fixes the parameter. It may lie beyond the bounds of a fit."""
        if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
            raise ValueError(f"The option {name} must be one number, finite and for every axis; got {value!r}.")
        if self.lower > 0 >= float(value):
            raise ValueError(f"{name} must be positive; got {value!r}.")
        return float(value)

    def moved(self, value: Array, change: Array | float) -> Array:
        return value * np.exp(change) if self.lower > 0 else value + change

    def distance(self, value: Array, target: Array | float) -> Array:
        return np.log(target / value) if self.lower > 0 else target - value


@attrs.frozen(eq=False)
class NewtonStats(Statistics):
    """Weighted sums of 1 and, for each axis, of the loss's slopes, their products and its second derivatives.

    The rest serve the rotation, and are empty without one. With ψ the loss's slope in z and c ≥ 0 its
    curvature, they are the sums of c_j, and at [k, j] those of z_k ψ_j, z_k c_j and z_k² c_j.
    """

    weight: Array
    slopes: Array
    products: Array
    seconds: Array
    c: Array
    z_slope: Array
    zc: Array
    zzc: Array


def summarize(
    law: Callable[..., Array],
    z: Array,
    values: Array,
    parameters: Mapping[str, Array],
    free: Mapping[str, Range],
    turns: bool,
    weights: Array,
) -> NewtonStats:
    """Differentiate the law numerically about `values`, its log-density at z."""
    nudge = _NUDGE / 10 * (1 + np.abs(z))
    slope, second = _differences(law(z - nudge, **parameters), values, law(z + nudge, **parameters), nudge)
    rows = weights[..., None, :]
    slopes, second = [-slope, 1 - z * slope], np.maximum(second, 0)
    seconds = [apply(second, weights), apply(z * (slope + z * second), weights)]
    for name, allowed in free.items():
        below, above = (law(z, **{**parameters, name: allowed.moved(parameters[name], h)}) for h in (-_NUDGE, _NUDGE))
        own_slope, own_second = _differences(below, values, above, _NUDGE)
        slopes.append(own_slope)
        seconds.append(apply(own_second, weights))
    stacked = np.stack(slopes, axis=-2)
    own = apply(stacked, rows), (stacked * rows[..., None, :]) @ stacked.mT, np.stack(seconds, axis=-1)
    total = weights.sum(axis=-1)
    if not turns:
        return NewtonStats(total, *own, *[np.empty((*total.shape, 0))] * 4)
    # In a heavy tail the second derivative is negative, yet a far row limits how far an axis can safely turn.
    curvature = np.maximum(second, slope * slope / 2) * rows
    turning = z @ (slope * rows).mT, z @ curvature.mT, (z * z) @ curvature.mT
    return NewtonStats(total, *own, curvature.sum(axis=-1), *turning)


def _differences(below: Array, middle: Array, above: Array, nudge: Array | float) -> tuple[Array, Array]:
    """Return the first and second derivatives of minus a function."""
    return (below - above) / (2 * nudge), (2 * middle - below - above) / (nudge * nudge)


def axis_steps(stats: NewtonStats, lower: Array, upper: Array) -> Array:
    """Lower each axis's quadratic model of the loss within bounds, one coordinate at a time.

    The model takes its correlations from the products of the slopes, which are never indefinite. Their
    size is wrong where the law fits badly: too small on tied rows, and far too large on outliers. So the
    diagonal is the second derivatives, raised where they are so flat that the step would be long.
    """
    squares = np.maximum(diagonal_of(stats.products), _TINY)
    diagonal = np.maximum(np.maximum(stats.seconds, np.minimum(squares, 2 * np.abs(stats.slopes))), _TINY)
    # A law with a sharp peak has its curvature in δ where few rows are.
    diagonal[..., 0] = np.maximum(diagonal[..., 0], squares[..., 0])
    shrink, size = np.sqrt(np.minimum(diagonal / squares, 1)), diagonal.shape[-1]
    couplings, change = stats.products * outer(shrink, shrink) * (1 - identity(size)), np.zeros_like(diagonal)
    for _ in range(_SWEEPS):
        for k in range(size):
            best = -(stats.slopes[..., k] + np.vecdot(couplings[..., k, :], change)) / diagonal[..., k]
            change[..., k] = np.minimum(np.maximum(best, lower[..., k]), upper[..., k])
    return change


def leaning(stats: NewtonStats, sigma: Array) -> tuple[Array, Array, Array]:
    """Return the arguments of `turning.turned`, and at [k, j] the y_k about which axis j leans.

    That pivot is the mean of y_k weighted by the axis's curvature, about which a turn and a shift do not interact.
    """
    sizes, ratios = np.maximum(stats.weight, _TINY)[..., None, None], sigma[..., :, None] / sigma[..., None, :]
    pivots = stats.zc / np.maximum(stats.c, _TINY)[..., None, :]
    slopes = (stats.z_slope + pivots * stats.slopes[..., None, :, 0]) * ratios
    curvatures = (stats.zzc - pivots * stats.zc) * ratios**2 - diagonal_of(stats.z_slope)[..., None, :]
    return slopes / sizes, curvatures / sizes, pivots * sigma[..., :, None]
