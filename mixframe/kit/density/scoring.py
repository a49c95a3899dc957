"""The step of Berndt, Hall, Hall and Hausman, in which outer products of scores stand in for the Hessian."""

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.protocol.statistics import Statistics

_LONGEST_MOVE = 2.0
_AGREEMENT = 0.5


@attrs.frozen(eq=False)
class ScoreStats(Statistics):
    """Weighted sums of 1, of the rows' scores and their outer products, and of the rows about `rows_mean`.

    `curvature` is minus the diagonal of the Hessian where central differences were taken, and otherwise zero.
    """

    weight: float
    score: Array
    outer: Array
    curvature: Array
    offset: Array


def misleads(stats: ScoreStats) -> bool:
    """Say whether the rows mostly agree on a change, as tied rows do. Their products then miss the curvature."""
    size, scaled = _standardized(stats.outer, stats.weight)
    return bool(stats.score / size @ np.linalg.solve(scaled, stats.score / size) > _AGREEMENT * stats.weight)


def mended_information(stats: ScoreStats, curvature: Array, pressed: Array) -> Array:
    """Mend the outer products for a component that is wider than its rows.

    The mean score couples all coordinates without cause, so only its squares are kept, and the
    curvature takes over where it is far larger. The `pressed` directions, which the floor will cut short,
    are uncoupled from the others (Bertsekas's two-metric projection), so that the rest of the step still climbs.
    """
    common = np.outer(stats.score, stats.score) / stats.weight
    extra = np.maximum(curvature - 2 * np.diag(stats.outer), 0)
    information = stats.outer - common + np.diag(np.diag(common) + extra)
    free = np.eye(len(information)) - pressed.T @ pressed
    along = ((pressed @ information) * pressed).sum(axis=1)
    return free @ information @ free + (pressed.T * along) @ pressed


def _standardized(information: Array, weight: float) -> tuple[Array, Array]:
    size = np.sqrt(np.abs(information.diagonal())) + 1e-8 * np.sqrt(weight)
    return size, information / np.outer(size, size) + 1e-8 * np.eye(len(size))


def scoring_step(score: Array, information: Array, weight: float) -> Array:
    """Return the change of the free coordinates."""
    size, scaled = _standardized(information, weight)
    change = np.linalg.solve(scaled, score / size) / size
    # Limit a long move by damping it, which spares the directions that the rows do fix.
    damping = 1e-8 * weight
    while np.abs(change).max() > _LONGEST_MOVE:
        change = np.linalg.solve(scaled + np.diag(damping / size**2), score / size) / size
        damping *= 10
    return change
