"""Numerical derivatives of any smooth law along rotated axes, summed over the rows.

An axis has the coordinates (δ, log σ, θ...): a shift in units of σ = √a, its scale, and the law's own
parameters. With z = y/σ, a row's loss is log σ − log f(z).
"""

from collections.abc import Callable, Mapping

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.kit.constraints import Real
from mixframe.kit.newton import ScoreStats, score_sums
from mixframe.numerics.matrices import apply, diagonal_of

_NUDGE = 1e-3
_TINY = 1e-100


@attrs.frozen(eq=False)
class AxisStats(ScoreStats):
    """The sums for each axis's Newton step, and those that serve the rotation, which are empty without one.

    With ψ the loss's slope in z and c ≥ 0 its curvature, the latter are the sums of c_j, and at [k, j] those of
    z_k ψ_j, z_k c_j and z_k² c_j.
    """

    c: Array
    z_slope: Array
    zc: Array
    zzc: Array


def summarize(
    law: Callable[..., Array],
    z: Array,
    values: Array,
    parameters: Mapping[str, Array],
    free: Mapping[str, Real],
    turns: bool,
    weights: Array,
) -> AxisStats:
    """Differentiate the law about `values`, its log-density at z."""
    nudge = _NUDGE / 10 * (1 + np.abs(z))
    slope, second = _differences(law(z - nudge, **parameters), values, law(z + nudge, **parameters), nudge)
    scores, second = [slope, z * slope - 1], np.maximum(second, 0)
    curvatures = [apply(second, weights), apply(z * (slope + z * second), weights)]
    for name, constraint in free.items():
        nearby = (constraint.moved(parameters[name], change) for change in (-_NUDGE, _NUDGE))
        below, above = (law(z, **{**parameters, name: value}) for value in nearby)
        own_slope, own_second = _differences(below, values, above, _NUDGE)
        scores.append(-own_slope)
        curvatures.append(apply(own_second, weights))
    total, rows = weights.sum(axis=-1), weights[..., None, :]
    own = total, *score_sums(np.stack(scores, axis=-2), rows), np.stack(curvatures, axis=-1)
    if not turns:
        return AxisStats(*own, *[np.empty((*total.shape, 0))] * 4)
    # In a heavy tail the second derivative is negative, yet a far row limits how far an axis can safely turn.
    curvature = np.maximum(second, slope * slope / 2) * rows
    return AxisStats(*own, curvature.sum(axis=-1), z @ (slope * rows).mT, z @ curvature.mT, (z * z) @ curvature.mT)


def _differences(below: Array, middle: Array, above: Array, nudge: Array | float) -> tuple[Array, Array]:
    """Return the first and second derivatives of minus a function."""
    return (below - above) / (2 * nudge), (2 * middle - below - above) / (nudge * nudge)


def leaning(stats: AxisStats, sigma: Array, shifts: bool) -> tuple[Array, Array, Array]:
    """Return the arguments of `turning.turned`, and at [k, j] the y_k about which axis j leans.

    That pivot is the mean of y_k weighted by the axis's curvature, about which a turn and a shift do not interact.
    Without `shifts` it is the location.
    """
    sizes, ratios = np.maximum(stats.weight, _TINY)[..., None, None], sigma[..., :, None] / sigma[..., None, :]
    pivots = shifts * stats.zc / np.maximum(stats.c, _TINY)[..., None, :]
    slopes = (stats.z_slope - pivots * stats.score[..., None, :, 0]) * ratios
    curvatures = (stats.zzc - pivots * stats.zc) * ratios**2 - diagonal_of(stats.z_slope)[..., None, :]
    return slopes / sizes, curvatures / sizes, pivots * sigma[..., :, None]
