"""Repair a fit in which a few stray rows have a component to themselves.

Such a component is degenerate, but it keeps those rows from distorting all the others. So it alone gets
the prior's imaginary rows, which give it a scale, and the fit wins if it then leads clearly.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from mixframe.basics.aliases import Labels
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary
from mixframe.em.e_pass import Problem, posterior
from mixframe.em.m_step import EMPTY
from mixframe.em.prior import Prior, estimated_clusters
from mixframe.em.search.attempt import Attempt, rank
from mixframe.em.search.ground import Ground
from mixframe.em.search.plan import Plan
from mixframe.em.search.settings import SETTINGS
from mixframe.em.search.starts import continues
from mixframe.em.search.under_prior import early_stages, last_stage
from mixframe.mixture.batch import Batch
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import footing_of

_MOST_ROWS = 100
"""At most so many stray rows are recorded. There are more only if their weights are small."""


class Repair(NamedTuple):
    attempt: Attempt
    stray_rows: tuple[int, ...]
    n_alike: int
    """How many starts ended at the solution that was repaired."""


def repaired(winner: Attempt, degenerate: list[Attempt], plan: Plan, ground: Ground) -> Repair | None:
    """Return the repair of one of the degenerate attempts, if it clearly beats the winner."""
    data = ground.problem.data
    if not plan.convergence or plan.owners is not None or winner.run.failure:
        return None
    bar = _bar(winner, data)
    # Of two attempts from one start, the first has been run further.
    degenerate = sorted({attempt.start: attempt for attempt in reversed(degenerate)}.values(), key=rank)
    if plan.search:
        damaged = [attempt for attempt in degenerate if attempt.score > bar and _strays(attempt, data)]
    else:
        damaged = [winner] if continues(plan) and winner.degeneracy and _were_strays_before(winner, plan, data) else []
    if not damaged:
        return None

    strays = {attempt: _strays(attempt, data) for attempt in damaged[: SETTINGS.places]}
    slack = SETTINGS.beyond_chance * data.total_weight * ground.screens
    if not (found := ground.on_sample(partial(early_stages, strays, Prior(), plan, bar - slack))):
        return None
    origin, attempt = damaged[found[0]], last_stage(found[1], plan, attrs.evolve(ground, callback=None))
    if attempt.run.failure or not attempt.run.converged:
        return None
    attempt.run.trace, attempt.log_prior, attempt.repaired = [attempt.score], None, tuple(strays[origin])
    if not attempt.assess(data).is_sound or attempt.score <= bar:
        return None

    attempt.descend_from(origin, plan.max_iter)  # It enters the trace of its start as a move does.
    ground.report(attempt.remembered())
    n_alike = sum(_has_same_sizes(other, origin) for other in degenerate)
    return Repair(attempt, _rows_of(attempt, attempt.repaired, ground.problem), n_alike)


def _bar(winner: Attempt, data: DataSummary) -> float:
    """Return the score that a repaired fit must beat.

    That is a clear lead over the winner, unless the winner has a very small component itself.
    """
    if not winner.is_sound:
        return -np.inf
    mixture, n_rows = winner.run.mixture, winner.run.sizes / data.row_weight
    is_ample = all(n_rows[g] >= footing_of(mixture.components[g]).ample_rows for g in estimated_clusters(mixture))
    return winner.score + SETTINGS.clear_lead * data.row_weight * is_ample


def _strays(attempt: Attempt, data: DataSummary) -> list[int]:
    """Return the degenerate components, if each holds a few rows and together they hold a small share."""
    mixture, n_rows = attempt.run.mixture, attempt.run.sizes / data.row_weight
    clusters = {g: mixture.components[g] for g in estimated_clusters(mixture)}
    strays = [g for g, component in clusters.items() if n_rows[g] < EMPTY or component.degeneracy(n_rows[g])]
    are_few = all(EMPTY <= n_rows[g] < footing_of(clusters[g]).ample_rows for g in strays)
    has_model = any(n_rows[g] >= footing_of(component).ample_rows for g, component in clusters.items())
    return strays if are_few and has_model and n_rows[strays].sum() <= SETTINGS.stray_share * n_rows.sum() else []


def _has_same_sizes(attempt: Attempt, other: Attempt) -> bool:
    """A spike's likelihood has no limit, so the sizes must say whether two starts found the same solution."""
    return np.allclose(np.sort(attempt.run.sizes), np.sort(other.run.sizes), rtol=SETTINGS.stray_share)


def _were_strays_before(attempt: Attempt, plan: Plan, data: DataSummary) -> bool:
    """A repaired fit that is continued, as the bootstrap does, must stay repaired."""
    assert isinstance(plan.init, Mixture)
    strays, n_rows = _strays(attempt, data), plan.init.weights * data.total_weight / data.row_weight
    before = [(plan.init.components[g], n_rows[g]) for g in strays]
    return bool(strays) and all(
        component.degeneracy(n) and not footing_of(component).contacts() for component, n in before
    )


def rows_apart(attempt: Attempt, plan: Plan, problem: Problem) -> tuple[int, ...]:
    """Return the stray rows of a fit under the prior, which has given their components a scale."""
    if attempt.run.failure or plan.adapts or plan.owners is not None or plan.takes_labels_only:
        return ()
    n_rows = attempt.run.sizes / problem.data.row_weight
    lone = [g for g in estimated_clusters(attempt.run.mixture) if EMPTY <= n_rows[g] < min(1.5, n_rows.max() / 10)]
    return _rows_of(attempt, [*_strays(attempt, problem.data), *lone], problem)


def _rows_of(attempt: Attempt, components: Sequence[int], problem: Problem) -> tuple[int, ...]:
    """Return the rows of those of some components that are small."""
    mixture, n_rows = attempt.run.mixture, attempt.run.sizes / problem.data.row_weight
    small = [g for g in components if n_rows[g] < footing_of(mixture.components[g]).ample_rows]
    return tuple(problem.rows.reduce(partial(_rows_in, Batch.of([mixture]), small))[:_MOST_ROWS]) if small else ()


def _rows_in(batch: Batch, components: list[int], block: Block) -> list[int]:
    labels: Labels = posterior(batch, None, block)[1][0].argmax(axis=0)
    return block.index[np.isin(labels, components)][:_MOST_ROWS].tolist()
