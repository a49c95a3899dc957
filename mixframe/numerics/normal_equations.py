"""Newton's step for the coefficients of G regressions, of which some may be common to all."""

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.numerics.matrices import diagonal_of

_RIDGE = 1e-10
_LONGEST_STEP = 3.0
_FIRST_RIDGE = 1e-3
"""In rows. A start's slopes are zero along the directions in which its rows do not vary."""


def solved(matrices: Array, sides: Array) -> Array:
    """Solve systems that are positive semidefinite, in whatever units. A direction without curvature gets no step."""
    roots = np.sqrt(np.maximum(diagonal_of(matrices), 0))
    units = 1 / np.where(roots > 0, roots, np.inf)[..., None]
    return units * np.linalg.solve(matrices * units * units.mT + _RIDGE * np.eye(roots.shape[-1]), sides * units)


def with_ridge(grams: Array, weights: Array) -> Array:
    """Add so little curvature that it only halts a coefficient on its way to infinity. `weights` has shape (..., 1)."""
    return grams + _RIDGE * weights[..., None] * np.eye(grams.shape[-1])


def standard_errors(grams: Array) -> Array:
    return np.sqrt(np.maximum(diagonal_of(solved(grams, np.eye(grams.shape[-1]))), 0))


def newton_step(gradients: Array, grams: Array, precisions: Array, is_shared: np.ndarray) -> Array:
    """Return the steps (..., G, p, k) for gradients of that shape, when each curvature is precision ⊗ gram.

    The coefficients that `is_shared` marks take one step in all G regressions.
    """
    targets = solved(precisions, gradients).mT
    if not is_shared.any():
        return solved(grams, targets).mT
    # Eliminate each regression's own coefficients, and solve for the shared ones.
    own, (p, count) = ~is_shared, (gradients.shape[-2], int(is_shared.sum()))
    across = grams[..., own, :][..., is_shared]
    coupling, alone = np.split(
        solved(grams[..., own, :][..., own], np.concatenate([across, targets[..., own, :]], -1)), [count], -1
    )
    left = grams[..., is_shared, :][..., is_shared] - across.mT @ coupling
    pulls = (precisions @ (targets[..., is_shared, :] - across.mT @ alone).mT).sum(axis=-3)
    curvature = np.einsum("...gij,...gab->...iajb", precisions, left).reshape(*pulls.shape[:-2], p * count, -1)
    common = solved(curvature, pulls.reshape(*pulls.shape[:-2], -1, 1)).reshape(pulls.shape)[..., None, :, :]
    steps = np.empty(gradients.shape)
    steps[..., is_shared], steps[..., own] = common, alone.mT - common @ coupling.mT
    return steps


def limited(steps: Array, coefficients: Array, axes: tuple[int, ...]) -> Array:
    """Shorten the steps on a link's scale, where Newton's method can overshoot far. Those along `axes` go together."""
    reach = np.maximum(np.abs(coefficients).max(axes, keepdims=True), _LONGEST_STEP)
    return steps * (reach / np.maximum(np.abs(steps).max(axes, keepdims=True), reach))


def fitted_plane(terms: Array, Y: Array, n_rows: Array) -> Array:
    """Return the coefficients (p, k) of least squares on weighted rows, with an intercept that leaves Y its mean."""
    means = terms @ n_rows / n_rows.sum()
    weighted = (terms[1:] - means[1:, None]) * n_rows
    slopes = solved(weighted @ terms[1:].T + _FIRST_RIDGE * np.eye(len(weighted)), weighted @ Y).T
    return np.concatenate([-(slopes @ means[1:])[:, None], slopes], axis=1)
