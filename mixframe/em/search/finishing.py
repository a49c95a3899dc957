"""The last stage of a fit: from its finalists to a winner that has converged on all rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mixframe.data.survey.overview import likelihood_unit
from mixframe.em.e_pass import Problem, e_pass
from mixframe.em.failures import StartError
from mixframe.em.search.attempt import Attempt, rank
from mixframe.em.search.ground import Ground, converge
from mixframe.em.search.plan import Plan
from mixframe.em.search.pool import Search
from mixframe.em.search.repair import repaired, rows_apart
from mixframe.em.search.settings import SETTINGS
from mixframe.em.search.under_prior import under_prior
from mixframe.mixture.batch import Batch
from mixframe.mixture.finite import Mixture


class Finalists(NamedTuple):
    """The best attempts, best first. Starts that have not been run count as sound."""

    sound: list[Attempt]
    degenerate: list[Attempt]

    @classmethod
    def of(cls, search: Search) -> "Finalists":
        ranked = search.ranked() or [attempt for attempt in search.starts if not attempt.run.failure]
        sound = [
            attempt for attempt in ranked if attempt.degeneracy is None and (not attempt.run.trace or attempt.is_sound)
        ]
        if search.screens and len(sound) > 1:
            sound = _distinct(sound, likelihood_unit(search.data) * SETTINGS.settled_gain)[: SETTINGS.places]
        return cls(sound, [attempt for attempt in ranked if attempt.degeneracy])


class Finish(NamedTuple):
    """The winner, the other finalists that were run on all rows, and the rows that a repair found to be strays."""

    winner: Attempt | None
    others: Sequence[Attempt] = ()
    stray_rows: tuple[int, ...] = ()
    n_alike: int = 0
    """How many starts ended at the solution that was repaired."""


def finish(finalists: Finalists, plan: Plan, ground: Ground) -> Finish:
    """Fit the best finalist under the prior. Without one, converge it, and see whether a repaired fit beats it."""
    if not any(finalists):
        return Finish(None)
    if plan.prior:
        winner = under_prior(_worth_the_prior(finalists), plan.prior, plan, ground)
        return Finish(winner, stray_rows=rows_apart(winner, plan, ground.problem))

    tried = _until_one_holds(finalists, plan, ground)
    winner = tried[-1] if tried[-1].is_sound else min(tried, key=_finished_first)
    damaged = [*(attempt for attempt in tried if attempt.degeneracy), *finalists.degenerate]
    if repair := repaired(winner, damaged, plan, ground):
        return Finish(repair.attempt, tried, repair.stray_rows, repair.n_alike)
    return Finish(winner, tried)


def _worth_the_prior(finalists: Finalists) -> list[Attempt]:
    """Return the best sound finalist, and the likelier degenerate ones, which the prior may mend."""
    if not finalists.sound:
        return finalists.degenerate[: SETTINGS.places]
    best = finalists.sound[0]
    return [best, *(attempt for attempt in finalists.degenerate[:1] if attempt.score >= best.score)]


def _until_one_holds(finalists: Finalists, plan: Plan, ground: Ground) -> list[Attempt]:
    """Converge the sound finalists in turn, until one ends sound. If none does, try the best degenerate one."""
    tried = []
    sound = _in_order_on_all_rows(finalists.sound, ground.problem) if ground.screens else finalists.sound
    for finalist in [*sound, *finalists.degenerate[:1]]:
        attempt = finalist.restarted() if ground.screens else finalist.resumed()
        ground.report(attempt.remembered())
        is_replaceable = finalist.degeneracy is None and plan.search is not None and not ground.screens
        converge([attempt], plan, ground, drops_collapsed=is_replaceable)
        tried.append(attempt)
        if attempt.is_sound:
            break
    return tried


def _finished_first(attempt: Attempt) -> tuple[bool, bool, bool, float]:
    failed, degenerate, cost = rank(attempt)
    return failed, degenerate, attempt.dropped, cost


def _distinct(ranked: list[Attempt], least_gap: float) -> list[Attempt]:
    kept = ranked[:1]
    for attempt in ranked[1:]:
        if kept[-1].score - attempt.score >= least_gap:
            kept.append(attempt)
    return kept


def _in_order_on_all_rows(finalists: list[Attempt], problem: Problem) -> list[Attempt]:
    """Order the finalists that are near the lead on the subsample by their likelihood on all rows."""
    if len(finalists) < 2:
        return finalists
    close = [a for a in finalists if a.score > finalists[0].score - SETTINGS.beyond_chance * problem.total_weight]
    if len(close) > 1:
        close.sort(key=lambda attempt: (attempt.discount or 0) - _likelihood(attempt.run.mixture, problem))
    return close + finalists[len(close) :]


def _likelihood(mixture: Mixture, problem: Problem) -> float:
    try:
        value = e_pass(Batch.of([mixture]), problem).log_likelihoods[0]
    except StartError:
        return -np.inf  # Running it will record the reason.
    return float(np.nan_to_num(value, nan=-np.inf))
