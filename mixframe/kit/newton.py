"""The safeguarded Newton step of the families that give only a log-density, which is differentiated numerically.

A whole Hessian would take k² evaluations for k parameters. The products of the rows' scores stand in for it, as in
Berndt, Hall, Hall and Hausman (1974), and its diagonal corrects them where the family does not suit the rows.
Arrays may have any leading axes, and each entry of those is a problem of its own.
"""

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.numerics.matrices import diagonal_of, identity, outer
from mixframe.protocol.statistics import Statistics

_LONGEST_MOVE = 2.0
"""The most that a step changes any coordinate."""
_TOLERATED = (0.85, 1.5)
"""The diagonal of the products is kept between these multiples of the curvature."""
_TINY = 1e-100


@attrs.frozen(eq=False)
class ScoreStats(Statistics):
    """Weighted sums over the rows, for k coordinates. A row's score is the gradient of its log-density.

    Attributes
    ----------
    weight
        The sum of the weights.
    score, absolute, outer
        Those of the scores (k,), of their absolute values (k,) and of their products (k, k).
    curvature
        That of minus the second derivative in each coordinate (k,).
    """

    weight: Array
    score: Array
    absolute: Array
    outer: Array
    curvature: Array


def score_sums(scores: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return `score`, `absolute` and `outer`, from scores (..., k, n) and weights (..., n)."""
    rows = weights[..., None, :]
    return np.vecdot(scores, rows), np.vecdot(np.abs(scores), rows), (scores * rows) @ scores.mT


def newton_step(stats: ScoreStats, pressed: Array, free: np.ndarray) -> Array:
    """Return a change of the coordinates that climbs, and is zero where they are not `free`.

    The orthonormal or zero rows of `pressed` are the directions in which a bound will cut the step short.
    They are uncoupled from the others, so that the rest still climbs: Bertsekas's two-metric projection.
    """
    eye, score = identity(len(free)), stats.score * free
    # The ridge limits the step where the likelihood is flat, and fades as the score does.
    information = _information(stats) * outer(free, free) + eye * (np.abs(score) / _LONGEST_MOVE)[..., None]
    if pressed.any():
        others = eye - pressed.mT @ pressed
        along = np.vecdot(pressed @ information, pressed)
        information = others @ information @ others + (pressed.mT * along[..., None, :]) @ pressed
    sizes = np.sqrt(np.abs(diagonal_of(information))) + 1e-8 * np.sqrt(_weight(stats))
    change = np.linalg.solve(information / outer(sizes, sizes) + 1e-8 * eye, (score / sizes)[..., None])[..., 0] / sizes
    return change / np.maximum(np.abs(change).max(axis=-1, keepdims=True) / _LONGEST_MOVE, 1)


def _weight(stats: ScoreStats) -> Array:
    weight = np.maximum(stats.weight, _TINY)
    return weight.reshape(weight.shape + (1,) * (stats.score.ndim - weight.ndim))


def _information(stats: ScoreStats) -> Array:
    """Return a positive semidefinite stand-in for minus the Hessian.

    The covariance of the scores is right if the family suits the rows. It is far too large if a few rows lie
    out in a light tail, and too small on tied rows. So its diagonal is brought near to the curvature.
    """
    weight = _weight(stats)
    covariance = stats.outer - outer(stats.score, stats.score / weight)
    variances = np.maximum(diagonal_of(covariance), _TINY)
    # Differences miss the curvature of a kink. It shows in how far the scores differ in sign.
    curvature = np.maximum(stats.curvature, (stats.absolute - np.abs(stats.score)) ** 2 / weight)
    diagonal = np.clip(variances, _TOLERATED[0] * curvature, _TOLERATED[1] * curvature)
    # The correlations mark the valleys along which a fit must travel. They fade only where the variances are far off.
    ratios, eye = diagonal / variances, identity(variances.shape[-1])
    factors = np.minimum(np.sqrt(np.minimum(ratios, 2)), np.sqrt(2) * ratios)
    return covariance * outer(factors, factors) * (1 - eye) + eye * diagonal[..., None]
