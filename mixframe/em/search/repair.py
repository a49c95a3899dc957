"""Repair a fit in which a few stray rows have a component to themselves.

Such a component is degenerate, but it keeps those rows from distorting all the others. So it alone gets
the prior's imaginary rows, which give it a scale, and the fit wins if it then leads clearly.
"""

from collections.abc import Sequence
from functools import partial

import attrs
import numpy as np

from mixframe.basics.aliases import Labels
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary
from mixframe.em.e_pass import Problem, posterior
from mixframe.em.m_step import EMPTY
from mixframe.em.prior import Prior, estimated_clusters
from mixframe.em.search.attempt import Attempt, rank
from mixframe.em.search.plan import Plan
from mixframe.em.search.pool import Search
from mixframe.em.search.settings import SETTINGS
from mixframe.em.search.starts import Sample, continues
from mixframe.em.search.under_prior import Staged
from mixframe.em.search.workers import Workers
from mixframe.mixture.batch import Batch
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import footing_of

_MOST_ROWS = 100
"""At most so many stray rows are recorded. There are more only if their weights are small."""


def repair(searches: Sequence[Search], workers: Workers, problem: Problem) -> None:
    """Try to repair the degenerate fits that are likelier than each search's winner. `problem` has all the rows."""
    jobs = []
    for search in searches:
        if damaged := _worth_repairing(search):
            # The jobs' rows may only stand in for the data, and then misjudge a lead.
            slack = SETTINGS.beyond_chance * problem.total_weight if workers.screens else 0.0
            bar = _bar(search) - slack
            jobs.append((search, partial(_first_stages, damaged, search.plan.for_jobs(), bar)))
    for search, found in workers.map(jobs, 0):
        if found is not None:
            _finish(search, *found, attrs.evolve(problem, owners=search.plan.owners))


def _strays(attempt: Attempt, data: DataSummary) -> list[int]:
    """Return the degenerate components, if each holds a few rows and together they hold a small share."""
    mixture, n_rows = attempt.run.mixture, attempt.run.sizes / data.row_weight
    clusters = {g: mixture.components[g] for g in estimated_clusters(mixture)}
    strays = [g for g, component in clusters.items() if n_rows[g] < EMPTY or component.degeneracy(n_rows[g])]
    are_few = all(EMPTY <= n_rows[g] < footing_of(clusters[g]).ample_rows for g in strays)
    has_model = any(n_rows[g] >= footing_of(component).ample_rows for g, component in clusters.items())
    return strays if are_few and has_model and n_rows[strays].sum() <= SETTINGS.stray_share * n_rows.sum() else []


def _worth_repairing(search: Search) -> list[Attempt]:
    plan, data, best = search.plan, search.data, search.best
    if plan.prior or not plan.convergence or plan.owners is not None or best.run.failure:
        return []
    if not plan.search:
        return [best] if continues(plan) and best.degeneracy and _were_strays_before(best, plan, data) else []
    leading = [a for a in sorted(_degenerate(search), key=rank) if a.score > _bar(search) and _strays(a, data)]
    return leading[: SETTINGS.most_repairs]


def _degenerate(search: Search) -> list[Attempt]:
    """Return the starts that ended degenerate. A move may since have replaced one in `starts`."""
    found = {attempt.start: attempt for attempt in [*search.starts, *search.set_aside] if attempt.degeneracy}
    return [attempt for attempt in found.values() if not attempt.run.failure]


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


def _bar(search: Search) -> float:
    """Return the score that a repaired fit must beat. It needs no lead over a fit with a very small component too."""
    best, row_weight = search.best, search.data.row_weight
    if not best.is_sound:
        return -np.inf
    mixture = best.run.mixture
    is_ample = all(
        best.run.sizes[g] >= footing_of(mixture.components[g]).ample_rows * row_weight
        for g in estimated_clusters(mixture)
    )
    return best.score + (SETTINGS.clear_lead * row_weight if is_ample else 0.0)


def _first_stages(damaged: list[Attempt], plan: Plan, bar: float, sample: Sample) -> tuple[Attempt, Staged] | None:
    """Return the most promising of the fits with its last stage begun, or None if none is near the bar."""
    tried = {a: Staged.of(a, _strays(a, sample.data)).after_early_stage(Prior(), plan, sample) for a in damaged}
    origin = min(damaged, key=lambda attempt: rank(tried[attempt].attempt))
    staged = tried[origin]
    if not staged.attempt.is_sound or staged.attempt.hope < bar:
        return None
    return origin, staged.after_early_stage(Prior(), plan, sample).renewed(Prior(), plan, sample)


def _finish(search: Search, origin: Attempt, staged: Staged, problem: Problem) -> None:
    """Run the last stage on all rows. If the fit wins, it enters the trace of its start as a move does."""
    plan, attempt = search.plan, staged.climb(problem, search.plan.convergence, search.plan.max_iter).attempt
    if attempt.run.failure or not attempt.run.converged or staged.strays is None:
        return
    attempt.run.trace, attempt.log_prior, attempt.repaired = [attempt.score], None, tuple(staged.strays)
    if not attempt.assess(problem.data).is_sound or attempt.score <= _bar(search):
        return
    attempt.descend_from(origin, plan.max_iter)
    search.tally.starts += [attempt.score] * sum(_has_same_sizes(other, origin) for other in _degenerate(search))
    search.stray_rows = _rows_of(attempt, problem)
    search.starts[attempt.start] = search.winner = attempt
    plan.report(attempt.unreported())


def _rows_of(attempt: Attempt, problem: Problem) -> tuple[int, ...]:
    """Return the rows of the repaired components that are still small."""
    mixture, n_rows = attempt.run.mixture, attempt.run.sizes / problem.data.row_weight
    small = [g for g in attempt.repaired if n_rows[g] < footing_of(mixture.components[g]).ample_rows]
    return tuple(problem.rows.reduce(partial(_rows_in, Batch.of([mixture]), small))[:_MOST_ROWS])


def _rows_in(batch: Batch, components: list[int], block: Block) -> list[int]:
    labels: Labels = posterior(batch, None, block)[1][0].argmax(axis=0)
    return block.index[np.isin(labels, components)][:_MOST_ROWS].tolist()
