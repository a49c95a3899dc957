"""The M-step of a batch of mixtures, from those of its stacks."""

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.em.e_pass import Problem, Totals
from mixframe.em.failures import blamed_on_start
from mixframe.mixture.batch import Batch
from mixframe.protocol.stack import update_occupied

EMPTY = 0.5
"""A component with fewer rows than this keeps its parameters; an update would only collapse it."""


def m_step(batch: Batch, totals: Totals, step_lengths: Array, problem: Problem) -> Batch:
    """Return the update of each mixture: its stacks from their statistics, and its weights from their sizes."""
    layout, stacks, n_rows = batch.layout, list(batch.stacks), totals.sizes / problem.data.row_weight
    with blamed_on_start:
        for k, stats in enumerate(totals.stats):
            if n_rows.min() >= EMPTY:
                stacks[k] = stacks[k].m_step(stats, step_lengths)
            else:
                sizes = n_rows[:, layout.groups[k]]
                stacks[k] = update_occupied(stacks[k], stats, step_lengths, sizes, sizes >= EMPTY)
    counts = totals.sizes if problem.imaginary is None else totals.sizes + problem.imaginary.counts
    weights = counts / counts.sum(axis=1, keepdims=True)
    if layout.fixed_weights:
        weights = keeping_proportions(batch.weights, weights, layout.is_noise)
    return Batch(weights, stacks, layout)


def keeping_proportions(fixed: Array, free: Array, is_noise: np.ndarray) -> Array:
    """Keep the clusters' weights in their fixed proportions. That of noise is still estimated."""
    if not is_noise.any() or is_noise.all():
        return fixed
    fixed_share, free_share = (weights[..., ~is_noise].sum(axis=-1, keepdims=True) for weights in (fixed, free))
    return np.where(is_noise, free, fixed * (free_share / fixed_share))
