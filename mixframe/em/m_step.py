"""The M-step of a batch of mixtures, from those of its stacks."""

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
        for k, stats in enumerate(totals.stats[:-1]):
            if n_rows.min() >= EMPTY:
                stacks[k] = stacks[k].m_step(stats, step_lengths)
            else:
                sizes = n_rows[:, layout.groups[k]]
                stacks[k] = update_occupied(stacks[k], stats, step_lengths, sizes, sizes >= EMPTY)
    counts = totals.sizes if problem.imaginary is None else totals.sizes + problem.imaginary.counts
    shares = counts / counts.sum(axis=1, keepdims=True)
    with blamed_on_start:
        return Batch(batch.proportions.updated(shares, totals.stats[-1], step_lengths, layout.is_noise), stacks, layout)
