"""The cell likelihood: the density averaged over x ± h/2, which is all that a rounded value says.

A cusp or spike on a recorded value inflates the ordinary likelihood, and not this one.
"""

from functools import lru_cache, partial

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Labels
from mixframe.data.rows.block import Block
from mixframe.data.rows.threads import one_native_thread
from mixframe.data.survey.overview import likelihood_unit
from mixframe.em.e_pass import Problem, posterior, row_sums
from mixframe.em.failures import StartError
from mixframe.mixture.batch import Batch
from mixframe.mixture.finite import Mixture
from mixframe.protocol.support import REAL, Support, agreed_supports, fold_rows

_OFFSETS = 32
_VALUES_AT_ONCE = 100_000
_NEGLIGIBLE = 0.1
"""In log-likelihood, for up to a thousand rows."""


def overcount(mixture: Mixture, problem: Problem) -> float:
    """Return the log-likelihood less the cell log-likelihood, or 0 where the steps are negligible."""
    steps, supports = problem.data.floor.resolution, _supports(mixture)
    discrete = np.array([support.discrete for support in supports]) if supports else np.zeros(len(steps), bool)
    # A whole number's probability is spread over its cell, so that it compares with a density.
    log_widths = np.log(np.where(discrete & (steps > 0), steps, 1))
    steps = np.where(discrete, 0, steps)
    visit = partial(_overcount, Batch.of([mixture]), problem.owners, supports, log_widths)
    probe = np.sign(_offsets(len(steps))[[0, _OFFSETS // 2]]) * steps / 4
    try:
        with one_native_thread():
            if problem.rows.reduce(partial(visit, probe))[1] < _NEGLIGIBLE * likelihood_unit(problem.data):
                return 0.0
            excess = problem.rows.reduce(partial(visit, _offsets(len(steps)) * steps))[0]
    except StartError:
        return 0.0  # The family is defined at the recorded values only.
    # So is one that has no density between them: a count family that did not declare its support.
    return float(excess) if np.isfinite(excess) else 0.0


def _supports(mixture: Mixture) -> tuple[Support, ...]:
    """Return the support that the clusters agree on in each column, or nothing if all are real."""
    supports = agreed_supports([c for c in mixture.components if not c.is_noise], mixture.n_features)
    return () if set(supports) <= {REAL} else supports


@lru_cache(maxsize=4)
def _offsets(p: int) -> Array:
    """Return points of the unit cell about zero: one in each of 32 strata of every column, in mirrored pairs."""
    rng, half = np.random.default_rng(0), _OFFSETS // 2
    sizes = rng.permuted(np.tile((np.arange(half) + 0.5)[:, None] / _OFFSETS, p), axis=0)
    points = sizes * rng.choice([-1, 1], (half, p))
    return np.concatenate([points, -points])


def _overcount(
    batch: Batch, owners: Labels | None, supports: tuple[Support, ...], log_widths: Array, offsets: Array, block: Block
) -> Array:
    """Sum each row's overcount, and its size."""
    offsets = np.concatenate([np.zeros_like(offsets[:1]), offsets])
    count = max(_VALUES_AT_ONCE // block.X.size, 1)
    parts = [_shifted(batch, owners, supports, offsets[k : k + count], block) for k in range(0, len(offsets), count)]
    at_point, *around = np.concatenate(parts)
    ratios = np.array(around) - at_point
    peak = np.maximum(ratios.max(axis=0), -1e300)
    excess = -peak - np.log(np.exp(ratios - peak).mean(axis=0))
    if log_widths.any():
        excess += ~np.isnan(block.X) @ log_widths
    return np.array([row_sums(block, excess), row_sums(block, np.abs(excess))])


def _shifted(batch: Batch, owners: Labels | None, supports: tuple[Support, ...], offsets: Array, block: Block) -> Array:
    """Return the log-density of every row at every offset: shape (k, n)."""
    k, (n, p) = len(offsets), block.X.shape
    X = (block.X.T[:, None, :] + offsets.T[:, :, None]).reshape(p, k * n).T
    classes = None if block.classes is None else np.tile(block.classes, k)
    points = attrs.evolve(block, X=fold_rows(supports, X), index=np.tile(block.index, k), weights=None, classes=classes)
    log_densities = posterior(batch, owners, points)[0][0]
    outside = np.isnan(log_densities)
    for j, support in enumerate(supports):
        outside |= ~support.contains(X[:, j]) & ~np.isnan(X[:, j])
    return np.where(outside, -np.inf, log_densities).reshape(k, n)
