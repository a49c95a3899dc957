"""The search: a race of the starts, then rounds of moves from the best solutions. Several fits share the jobs."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.survey.overview import DataSummary
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.prior import estimated_clusters
from mixframe.em.run import Run
from mixframe.em.search.attempt import Attempt, Stage, discount_leaders
from mixframe.em.search.ground import Ground, Task, converge, on_all_rows
from mixframe.em.search.moves import Parent, leading_place, move, move_to_densest
from mixframe.em.search.plan import Plan
from mixframe.em.search.pool import Search, shortfalls_of
from mixframe.em.search.race import Board, race
from mixframe.em.search.sample import Sample
from mixframe.em.search.settings import SETTINGS
from mixframe.em.search.workers import Workers, seeing
from mixframe.protocol.base import footing_of


def _is_raced(search: Search) -> bool:
    """Without a search, starts are raced only if the winner is to be fitted again in any case, and none is dropped."""
    return bool(search.plan.search or (len(search.starts) > 1 and (search.plan.prior or search.screens)))


def run_plain_starts(searches: Sequence[Search], workers: Workers) -> list[Search]:
    """Run every start to its end, in the fits that have several and no race."""
    searches, tasks = list(searches), []
    for k, search in enumerate(searches):
        if len(search.starts) > 1 and not _is_raced(search):
            live = [attempt for attempt in search.starts if not attempt.run.failure]
            batches = [[attempt] for attempt in live] if search.plan.callback else workers.batches(live, search.plan)
            tasks += [(k, Task(search, partial(_converged_starts, own, search.plan.for_jobs()))) for own in batches]
    for (k, _), attempts in zip(tasks, on_all_rows([task for _, task in tasks], workers), strict=True):
        searches[k] = searches[k].with_starts(attempts)
    return searches


def race_starts(searches: Sequence[Search], penalty: float | None, workers: Workers) -> list[Search]:
    """Take the starts of each fit far enough to rank them. `penalty` is as for `shortfalls_of`."""
    searches, raced = list(searches), [k for k, search in enumerate(searches) if _is_raced(search)]
    is_crowded = penalty is not None and len(searches) > SETTINGS.crowd
    for pause in SETTINGS.pauses:
        jobs = []
        for k in raced:
            search = searches[k] = _without_losers(searches[k])
            batches = workers.batches(search.racing, search.plan)
            # Starts that share one job see each other's results there, and need no pause.
            until = pause if is_crowded or len(batches) > 1 else SETTINGS.pauses[-1]
            jobs += [(k, partial(race, batch, search.plan.for_jobs(), search.board, until)) for batch in batches]
        for k, attempts in _results(jobs, searches, workers).items():
            searches[k] = searches[k].with_starts(attempts)
        if is_crowded:
            behind = shortfalls_of(searches, penalty)
            searches = [_stopped(s, s.racing, Stage.SETTLED) if behind[k] else s for k, s in enumerate(searches)]
    return searches


def _converged_starts(attempts: list[Attempt], plan: Plan, ground: Ground) -> list[Attempt]:
    converge(attempts, plan, ground)
    discount_leaders(attempts if plan.convergence else [], ground.problem)
    return attempts


def _without_losers(search: Search) -> Search:
    """At a pause of the race, judge the starts against those that ran in other jobs."""
    losers = search.board.losers([attempt for attempt in search.racing if attempt.run.trace and attempt.is_sound])
    return _stopped(search, [attempt for attempt in search.racing if attempt in losers], Stage.DROPPED)


def _stopped(search: Search, attempts: Sequence[Attempt], stage: Stage) -> Search:
    return search.with_starts([attrs.evolve(attempt, stage=stage) for attempt in attempts]) if attempts else search


def _results(
    jobs: Sequence[tuple[int, Callable[[Sample], list[Attempt]]]], searches: Sequence[Search], workers: Workers
) -> dict[int, list[Attempt]]:
    """Run jobs that each belong to the search at some position, and join the results of each search."""
    counts = Counter(k for k, _ in jobs)
    results: dict[int, list[Attempt]] = {k: [] for k in counts}
    calls = [partial(seeing, searches[k].fills_gaps, job) for k, job in jobs]
    for (k, _), attempts in zip(jobs, workers.run(calls), strict=True):
        searches[k].work.searched(counts[k])
        results[k] += attempts
    return results


def make_moves(searches: Sequence[Search], penalty: float | None, workers: Workers, seed: int) -> list[Search]:
    """Go on in rounds while any fit that may yet lead wants more."""
    searches = list(searches)
    while True:
        behind = shortfalls_of(searches, penalty)
        wanting = [k for k, search in enumerate(searches) if search.wants_more()]
        counts = {k: searches[k].moves_per_round * searches[k].rounds_due for k in wanting if not behind[k]}
        if not counts:
            break
        jobs = [(k, job) for k, count in counts.items() for job in _round(searches[k], count, workers, seed)]
        for k, moves in _results(jobs, searches, workers).items():
            searches[k] = searches[k].with_rounds(moves)
    for k in wanting:
        searches[k] = attrs.evolve(searches[k], behind=behind[k] if math.isfinite(behind[k]) else 0.0)
    return searches


def _round(search: Search, count: int, workers: Workers, seed: int) -> list[Callable[[Sample], list[Attempt]]]:
    plan, parents, numbers = search.plan.for_jobs(), search.parents, range(search.n_moves, search.n_moves + count)
    size = workers.batch_size(parents[0].run.mixture, plan)
    return [
        partial(_try_moves, parents, numbers[k : k + size], plan, search.board, search.is_costly, seed)
        for k in range(0, count, size)
    ]


def _try_moves(
    pool: list[Attempt], numbers: range, plan: Plan, board: Board, is_costly: bool, seed: int, sample: Sample
) -> list[Attempt]:
    """Make the moves with these numbers, race them, and return those that end sound."""
    parents = [Parent(attempt.run.mixture, plan, sample) for attempt in pool]
    least_sizes = [_least_sizes(attempt, sample.data) for attempt in pool]
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, numbers.start)))
    origins: dict[Attempt, Attempt] = {}
    for number in numbers:
        k = 0 if is_costly else leading_place(len(pool), rng)
        try:
            with blamed_on_start:
                mixture = None if number else move_to_densest(parents[k])
                mixture = mixture or move(parents[k], parents[:k] + parents[k + 1 :], is_costly, rng)
        except StartError:
            continue
        origins[Attempt(Run(mixture, needs_tie=True), least_sizes=least_sizes[k])] = pool[k]

    raced = race(list(origins), plan, board, SETTINGS.pauses[-1], sample)
    sound = [attempt for attempt in raced if attempt.is_sound and not _rests_on_few_drawn_rows(attempt, plan, sample)]
    for attempt in sound:
        attempt.descend_from(origins[attempt], plan.max_iter)
    return sound


def _rests_on_few_drawn_rows(attempt: Attempt, plan: Plan, sample: Sample) -> bool:
    """A row of a subsample stands for many, so one or two of them can make a spike that seems to have ample rows."""
    if not np.ndim(sample.boost):
        return False
    mixture, row_weight = attempt.run.mixture, sample.data.row_weight
    clusters = {g: mixture.components[g] for g in estimated_clusters(mixture)}
    heaviest = np.max(sample.boost) * row_weight
    if all(attempt.run.sizes[g] >= footing_of(c).ample_rows * heaviest for g, c in clusters.items()):
        return False
    n_drawn = Parent(mixture, plan, sample).groups @ (1 / (sample.boost * row_weight))
    return any(component.degeneracy(n_drawn[g]) for g, component in clusters.items())


def _least_sizes(parent: Attempt, data: DataSummary) -> Array:
    """A move may not make a small component, though one that is already small may stay."""
    mixture, sizes = parent.run.mixture, parent.run.sizes
    ample = [
        0 if c.is_noise or g in mixture.known else footing_of(c).ample_rows for g, c in enumerate(mixture.components)
    ]
    least = np.array(ample) * data.row_weight
    if_small = sizes - data.row_weight / 2 if parent.least_sizes is None else parent.least_sizes
    return np.where(sizes >= least, least, if_small)
