"""The geometry of rotated axes, on arrays with the leading axes (M, G).

A *frame* is an orthogonal matrix whose columns are the axes, or None if they are the data's columns.
"""

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.numerics.matrices import apply, cayley, diagonal_of, nearest_orthogonal


def to_columns(frame: Array | None, along_axes: Array) -> Array:
    """Return Dv."""
    return along_axes if frame is None else apply(frame, along_axes)


def variances_along(frame: Array | None, variances: Array) -> Array:
    """Return the diagonal of D' diag(variances) D."""
    return variances if frame is None else (variances[..., None, :] @ (frame * frame))[..., 0, :]


def floor_slopes(frame: Array, variances: Array) -> Array:
    """Return at [k, j] the rate at which the log of axis j's least scale grows as it leans towards axis k."""
    floor = (frame.mT * variances[..., None, :]) @ frame
    return floor / diagonal_of(floor)[..., None, :]


def turned(frame: Array, slopes: Array, curvatures: Array, sizes: Array, steps: Array, shared: bool) -> Array:
    """Take a Newton step in the angle of each pair of axes.

    Entry [k, j] of `slopes` and `curvatures` holds the first and second derivatives of axis j's mean
    negative log-density as it leans towards axis k. Shared axes pool them by the components' sizes.
    """
    if shared:
        shares = (sizes / sizes.sum(axis=1, keepdims=True))[..., None, None]
        slopes, curvatures = ((shares * part).sum(axis=1, keepdims=True) for part in (slopes, curvatures))
    # Two axes of one width and a normal law have no curvature between them.
    half_turn = (slopes.mT - slopes) / np.maximum(curvatures + curvatures.mT, 0.5)
    half_turn *= steps[:, None, None, None] / 2
    return frame @ cayley(half_turn)


def turned_on(frame: Array, earlier: Array, lengths: Array) -> Array:
    """Continue the small turn from an earlier frame, by a multiple of it for each mixture."""
    turn = earlier.mT @ frame
    return frame @ cayley((turn - turn.mT) * (lengths[:, None, None, None] / 4))


def orthogonalized(matrices: Array) -> Array:
    """Return the nearest orthogonal matrices. One that is not finite gives NaN, and spares the others."""
    finite = np.isfinite(matrices).all(axis=(-2, -1), keepdims=True)
    return np.where(finite, nearest_orthogonal(np.where(finite, matrices, 0.0)), np.nan)


def common_frame(frames: Array, scales: Array, weights: Array) -> Array:
    """Return one frame for the components of a mixture, from their (G, p, p) frames.

    A frame that several share already, or that has all the weight, is kept, so that a newcomer adopts
    the axes of the others. Otherwise the axes are those of the pooled scale matrix.
    """
    same = (frames[:, None] == frames).all(axis=(2, 3))
    support = same @ weights
    settled = (same.sum(axis=1) > 1) | (support > (1 - 1e-9) * weights.sum())
    if settled.any():
        return frames[np.where(settled, support, -1).argmax()]
    pooled = ((frames * (weights[:, None] * scales)[:, None]) @ frames.mT).sum(axis=0)
    return np.linalg.eigh(pooled)[1][:, ::-1] if np.isfinite(pooled).all() else np.full_like(pooled, np.nan)
