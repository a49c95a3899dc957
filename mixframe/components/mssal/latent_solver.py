"""MSSAL's latent-weight EM: the published algorithm, with its misprints corrected.

Everything is computed in the current axes, y = D'(x − μ), with one latent weight W for each axis.
"""

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.components.mssal.laplace_axes import Axes, least_gamma
from mixframe.kit.rotated.turning import orthogonalized, to_columns
from mixframe.numerics.matrices import apply, diagonal_of, identity, outer
from mixframe.protocol.statistics import Statistics

_NEAREST = 1e-3
"""The floor on |y|/γ: E[1/W] is infinite for a row on an axis. Under a lower floor rows stick to the
axes, and the fit stops short of the maximum at a place that depends on rounding."""
_MOST_ROUNDS = 20


@attrs.frozen(eq=False)
class LatentStats(Statistics):
    """Weighted sums of 1 and y, then for each axis those of E[W], τ = E[1/W], τy and τyy'.

    If the axes are the columns, the last two are taken over the axis's own y alone.
    """

    weight: Array
    y: Array
    w: Array
    t: Array
    ty: Array
    tyy: Array


def summarize(y: Array, gamma: Array, scales: Array, turns: bool, weights: Array) -> LatentStats:
    total = weights.sum(axis=-1)
    distances = np.abs(y) / gamma[..., None]
    w = apply(distances, weights) + total[..., None] * scales / gamma**2
    t = weights[..., None, :] / np.maximum(distances, _NEAREST)
    if turns:
        ty, tyy = t @ y.mT, np.stack([(y * t[..., j, None, :]) @ y.mT for j in range(y.shape[-2])], axis=-3)
    else:
        ty, tyy = np.vecdot(t, y), np.vecdot(t * y, y)
    return LatentStats(total, apply(y, weights), w, t.sum(axis=-1), ty, tyy)


def update(axes: Axes, stats: LatentStats, floor: Array, shared: bool, fixed: tuple[str, ...]) -> Axes:
    frame, n = axes.frame, np.maximum(stats.weight, 1e-100)[..., None]
    # μ and β together: a regression on W along each axis.
    own = stats.ty if frame is None else diagonal_of(stats.ty)
    determinant = np.maximum(stats.t * stats.w - n**2, 1e-12 * n**2)
    shift = (stats.w * own - n * stats.y) / determinant
    beta = (stats.t * stats.y - n * own) / determinant / axes.scales
    if "location" in fixed:
        shift, beta = np.zeros_like(shift), stats.y / np.maximum(stats.w, 1e-100) / axes.scales
    location = axes.location + to_columns(frame, shift)

    if frame is None:
        squares = stats.tyy - shift * (2 * own - stats.t * shift)
    else:
        cross = outer(stats.ty, shift[..., None, :])
        moments = stats.tyy - cross - cross.mT + _for_each_axis(stats.t, outer(shift, shift))
        costs = moments / axes.scales[..., None, None] + _for_each_axis(stats.w * axes.scales, outer(beta, beta))
        turn = _minimize_rotation(costs.sum(axis=1, keepdims=True) if shared else costs)
        frame, beta = frame @ turn, apply(turn.mT, beta)
        squares = (_products(moments, turn) * turn).sum(axis=-2)

    if "scales" in fixed:
        return Axes(location, frame, axes.scales, axes.scales * beta)
    # A: the positive root of λ²S₁a² + na − S₂ = 0, or that of λ²a² + 2a = h², where γ is on the floor.
    squares, least = np.maximum(squares, 0), least_gamma(frame, floor) ** 2
    scales = 2 * squares / (n + np.sqrt(n**2 + 4 * beta**2 * stats.w * squares))
    scales = np.maximum(scales, least / (1 + np.sqrt(1 + beta**2 * least)))
    return Axes(location, frame, scales, scales * beta)


def _for_each_axis(factors: Array, matrix: Array) -> Array:
    return factors[..., None, None] * matrix[..., None, :, :]


def _products(matrices: Array, vectors: Array) -> Array:
    """Multiply column j of `vectors` by matrix j."""
    return apply(matrices, vectors.mT).mT


def _minimize_rotation(costs: Array) -> Array:
    """Lower Σ_j d_j' C_j d_j over orthogonal matrices, from the identity, by majorisation.

    Each matrix of the stack stops by its own criterion.
    """
    shape, p = costs.shape[:2], costs.shape[-1]
    costs = costs.reshape(-1, p, p, p)
    turns, objective = np.tile(identity(p), (len(costs), 1, 1)), np.full(len(costs), np.inf)
    largest = np.linalg.eigvalsh(np.where(np.isfinite(costs), costs, 0.0))[:, None, :, -1]
    # Any bound on the eigenvalues majorises; one above them keeps the target of full rank.
    bounds = largest * (1 + 1e-6) + 1e-12 * largest.max(axis=-1, keepdims=True)
    moving = np.ones(len(costs), dtype=bool)
    for _ in range(_MOST_ROUNDS):
        products = _products(costs, turns)
        previous, objective = objective, (products * turns).sum(axis=(1, 2))
        moving &= previous - objective > 1e-8 * objective
        if not moving.any():
            break
        turns[moving] = orthogonalized((turns * bounds - products)[moving])
    return turns.reshape(*shape, p, p)
