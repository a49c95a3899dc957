"""MSSAL's latent-weight EM: the published algorithm, with its misprints corrected.

Everything is computed in the current axes, y = D'(x − μ), with one latent weight W for each axis.
"""

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.components.base import Statistics
from mixframe.components.laplace_axes import Axes
from mixframe.data.floors import Floor
from mixframe.numerics.matrices import nearest_orthogonal

_NEAREST = 1e-3
"""The floor on |y|/γ: E[1/W] is infinite for a row on an axis. Under a lower floor rows stick to the
axes, and the fit stops short of the maximum at a place that depends on rounding."""
_MOST_ROUNDS = 20


@attrs.frozen(eq=False)
class LatentStats(Statistics):
    """Weighted sums of 1 and y, then for each axis those of E[W], τ = E[1/W], τy and τyy'."""

    weight: float
    y: Array
    w: Array
    t: Array
    ty: Array
    tyy: Array


def summarize(axes: Axes, y: Array, weights: Array) -> LatentStats:
    total = weights.sum()
    distances = np.abs(y) / axes.gamma[:, None]
    w = distances @ weights + total * axes.scales / axes.gamma**2
    t = weights / np.maximum(distances, _NEAREST)
    return LatentStats(total, y @ weights, w, t.sum(axis=1), t @ y.T, np.array([(y * row) @ y.T for row in t]))


def update(axes: Axes, stats: LatentStats, floor: Floor) -> Axes:
    n = stats.weight
    # μ and β together: a regression on W along each axis.
    own = stats.ty.diagonal()
    determinant = np.maximum(stats.t * stats.w - n**2, 1e-12 * n**2)
    shift = (stats.w * own - n * stats.y) / determinant
    beta = (stats.t * stats.y - n * own) / determinant / axes.scales

    cross = stats.ty[:, :, None] * shift
    moments = stats.tyy - cross - cross.transpose(0, 2, 1) + stats.t[:, None, None] * np.outer(shift, shift)
    costs = moments / axes.scales[:, None, None] + (stats.w * axes.scales)[:, None, None] * np.outer(beta, beta)
    turn = _minimize_rotation(costs)
    rotation, slopes = axes.rotation @ turn, turn.T @ beta

    # A: the positive root of λ²S₁a² + na − S₂ = 0.
    squares = np.maximum((_apply(moments, turn) * turn).sum(axis=0), 0)
    scales = 2 * squares / (n + np.sqrt(n**2 + 4 * slopes**2 * stats.w * squares))
    scales = np.maximum(scales, floor.along(axes.rotation) ** 2 / 2)
    return Axes(axes.location + axes.rotation @ shift, rotation, scales, scales * slopes)


def _apply(matrices: Array, vectors: Array) -> Array:
    """Multiply column j of `vectors` by matrix j."""
    return (matrices @ vectors.T[:, :, None])[:, :, 0].T


def _minimize_rotation(costs: Array) -> Array:
    """Lower Σ_j d_j' C_j d_j over orthogonal matrices, from the identity, by majorisation."""
    largest = np.linalg.eigvalsh(costs)[:, -1]
    turn, objective = np.eye(len(costs)), np.inf
    for _ in range(_MOST_ROUNDS):
        products = _apply(costs, turn)
        previous, objective = objective, (products * turn).sum()
        if previous - objective < 1e-8 * objective:
            break
        # Any bound on the eigenvalues majorises; one above them keeps the target of full rank.
        turn = nearest_orthogonal(turn * (largest * (1 + 1e-6) + 1e-12 * largest.max()) - products)
    return turn
