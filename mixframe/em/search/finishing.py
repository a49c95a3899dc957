"""Take attempts to their end: in jobs where those see all rows, and otherwise on all rows in this process."""

from collections.abc import Sequence
from functools import partial

import attrs
import numpy as np

from mixframe.em.convergence import GainThreshold
from mixframe.em.driver import iterate
from mixframe.em.e_pass import Problem, e_pass
from mixframe.em.failures import StartError
from mixframe.em.history import Iteration
from mixframe.em.search.attempt import Attempt, Stage, discount_leaders, rank
from mixframe.em.search.cost import Work
from mixframe.em.search.plan import Plan
from mixframe.em.search.pool import Search
from mixframe.em.search.race import has_collapsed
from mixframe.em.search.settings import SETTINGS
from mixframe.em.search.starts import Sample, continues
from mixframe.em.search.workers import Progress, Workers
from mixframe.mixture.batch import Batch
from mixframe.mixture.finite import Mixture


def run_plainly(searches: Sequence[Search], workers: Workers) -> None:
    """Without a search, take every start to its end, or through screening on a subsample.

    Under a prior the starts are only screened. A fit with a callback or with nothing to run in parallel is
    left to `finish_on_all_rows`.
    """
    jobs = []
    for search in searches:
        plan = search.plan.for_jobs()
        if plan.prior and continues(plan):
            continue
        if plan.prior or (workers.screens and len(search.starts) > 1):
            rule = GainThreshold(SETTINGS.screening_gain * search.data.total_weight, patience=2)
            max_iter = (
                min(SETTINGS.screening_iterations, plan.max_iter) if plan.prior else SETTINGS.screening_iterations
            )
            plan = attrs.evolve(plan, convergence=rule, max_iter=max_iter)
        elif workers.screens or search.plan.callback or len(search.starts) * len(searches) == 1:
            continue
        jobs += [(search, partial(_run_to_the_end, batch, plan)) for batch in workers.batches(search.starts, plan)]
    for search, batch in workers.map(jobs, 0.8):
        for attempt in batch:
            attempt.screened = workers.screens and not attempt.run.failure
            search.starts[attempt.start] = attempt


def _run_to_the_end(attempts: list[Attempt], plan: Plan, sample: Sample) -> list[Attempt]:
    # A search has others to turn to if a sound finalist collapses.
    replaceable = {attempt for attempt in attempts if plan.search and attempt.is_sound}
    by_run = {attempt.run: attempt for attempt in attempts}
    for run in iterate(list(by_run), sample.problem(plan.owners), plan.convergence, plan.max_iter):
        attempt = by_run[run]
        attempt.remember_iteration()
        if attempt in replaceable and not run.ended and has_collapsed(attempt, plan, sample.data):
            attempt.stop(Stage.DROPPED)
    return [attempt.assess(sample.data) for attempt in attempts]


def converge_winners(searches: Sequence[Search], workers: Workers) -> None:
    """Take each search's best attempt to its end. If it collapses on the way, take all others that look sound.

    Where the jobs' rows only stand in for the data, mark the attempts for `finish_on_all_rows` instead.
    """
    if workers.screens:
        for search in searches:
            for attempt in reversed(search.pool):
                search.starts[attempt.start] = attempt
            for attempt in search.starts:
                attempt.screened = not attempt.run.failure
        return
    ranked = {search: search.ranked() for search in searches}
    for search in searches:
        for attempt in search.starts:
            attempt.stage = Stage.SETTLED if attempt.run.ended else Stage.DROPPED
    _converge({search: attempts[:1] for search, attempts in ranked.items()}, workers)
    collapsed = [search for search in searches if ranked[search] and not _has_held(search, ranked[search][0])]
    _converge({search: [a for a in ranked[search][1:] if a.is_sound] for search in collapsed}, workers)


def _has_held(search: Search, leader: Attempt) -> bool:
    """Say whether the leader is still sound at its end, and so has become the record of its start."""
    record = search.starts[leader.start]
    return record.is_sound and not record.dropped and record.n_moves == leader.n_moves


def _converge(chosen: dict[Search, list[Attempt]], workers: Workers) -> None:
    jobs = []
    for search, attempts in chosen.items():
        copies = [attempt.resumed() for attempt in attempts]
        batches = [*workers.batches(copies, search.plan), *([copy] for copy in copies if copy.run.ended)]
        jobs += [(search, partial(_run_to_the_end, batch, search.final_plan())) for batch in batches]
    for search, batch in workers.map(jobs, 1.0):
        for attempt in batch:
            record = search.starts[attempt.start]
            # A move that ends unsound is forgotten, and leaves its start as it was.
            if (attempt.is_sound or not attempt.n_moves) and (record.dropped or rank(attempt) <= rank(record)):
                search.starts[attempt.start] = attempt
                search.plan.report(attempt.unreported())


def finish_on_all_rows(search: Search, problem: Problem, work: Work, progress: Progress) -> None:
    """Run whatever has not yet seen all rows. Of screened attempts, the best are taken until one ends sound."""
    plan, starts = search.plan, search.starts
    screened = [attempt for attempt in starts if attempt.screened]
    if screened and not plan.search:
        search.tally.starts = [attempt.score for attempt in screened if attempt.is_sound]
    for waiting in _finalists(screened, problem) if screened else [a for a in starts if not a.run.trace]:
        starts[waiting.start] = attempt = waiting.restarted()
        for run in iterate([attempt.run], problem, search.convergence, plan.max_iter):
            progress(work.take(1 / SETTINGS.finish_passes))
            if plan.callback:
                plan.callback(Iteration(attempt.start, run.n_iter, run.mixture, run.trace[-1]))
        if attempt.assess(problem.data).is_sound and screened:
            break
    progress(work.take(1.0))
    if not (screened or plan.search):
        discount_leaders(starts if len(starts) > 1 and plan.convergence else [], problem)
        search.tally.starts = [attempt.score for attempt in starts if attempt.is_sound]


def _finalists(screened: list[Attempt], problem: Problem) -> list[Attempt]:
    """Return the best distinct attempts, with those near the lead in the order of their likelihood on all rows."""
    finalists: list[Attempt] = []
    least_gap = SETTINGS.screening_gain * problem.total_weight
    for attempt in sorted(screened, key=rank):
        if len(finalists) < SETTINGS.finalists and all(abs(attempt.score - f.score) >= least_gap for f in finalists):
            finalists.append(attempt)
    close = [a for a in finalists if a.score > finalists[0].score - SETTINGS.beyond_chance * problem.total_weight]
    if len(close) > 1:
        close.sort(key=lambda a: (a.degeneracy is not None, (a.discount or 0) - _likelihood(a.run.mixture, problem)))
    return close + [attempt for attempt in finalists if attempt not in close]


def _likelihood(mixture: Mixture, problem: Problem) -> float:
    try:
        value = e_pass(Batch.of([mixture]), problem).log_likelihoods[0]
    except StartError:
        return -np.inf  # Running it will record the reason.
    return float(np.nan_to_num(value, nan=-np.inf))
