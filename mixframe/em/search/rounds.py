"""The search: a race of the starts, then rounds of moves from the best solutions. Several fits share the jobs."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.survey.overview import DataSummary, likelihood_unit
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.prior import estimated_clusters
from mixframe.em.run import Run
from mixframe.em.search.attempt import Attempt
from mixframe.em.search.cost import is_costly
from mixframe.em.search.moves import Parent, move, move_to_densest
from mixframe.em.search.plan import Plan
from mixframe.em.search.pool import Search, contenders, gaps_to_the_lead
from mixframe.em.search.race import Leaderboard, race
from mixframe.em.search.settings import SETTINGS
from mixframe.em.search.starts import Sample, starts_of
from mixframe.em.search.workers import Workers
from mixframe.protocol.base import footing_of


def race_starts(searches: Sequence[Search], penalty: float | None, workers: Workers) -> None:
    """Race the starts of each fit. `penalty` is as for `contenders`."""
    crowded = penalty is not None and len(searches) > SETTINGS.crowd
    for search in searches:
        for attempt in search.starts:
            attempt.history = [] if search.plan.callback and not workers.screens else None
    for pause in SETTINGS.pauses:
        jobs = []
        for search in searches:
            search.drop_the_hopeless()
            batches = workers.batches(search.racing, search.plan)
            # Starts that share one job see each other's results there, and need no pause.
            until = pause if crowded or len(batches) > 1 else SETTINGS.pauses[-1]
            jobs += [(search, partial(race, batch, search.plan.for_jobs(), search.board, until)) for batch in batches]
        for search, batch in workers.map(jobs, 0.12):
            for attempt in batch:
                search.starts[attempt.start] = attempt
            search.admit([attempt for attempt in batch if not attempt.is_racing(search.plan.max_iter)])
        if crowded:
            for search in set(searches) - set(contenders(searches, penalty)):
                search.end_race()
    for search in searches:
        search.plan.report(state for attempt in search.starts for state in attempt.unreported())


def make_moves(searches: Sequence[Search], penalty: float | None, workers: Workers, seed: int) -> None:
    """Go on in rounds while any contender wants more."""
    while active := [search for search in contenders(searches, penalty) if search.wants_more()]:
        jobs = []
        for search in active:
            plan, parents, tally = search.plan.for_jobs(), search.parents, search.tally
            numbers = range(tally.n_tried, tally.n_tried + search.moves_per_round)
            size = workers.batch_size(parents[0].run.mixture, plan)
            for k in range(0, len(numbers), size):
                jobs.append((search, partial(_try_moves, parents, numbers[k : k + size], plan, search.board, seed)))
            tally.n_tried, search.n_rounds = numbers.stop, search.n_rounds + 1
        best_before = [search.board.best for search in active]
        # The number of rounds is not known, so each counts for a fifth of the progress that is left.
        for search, moved in workers.map(jobs, 0.2):
            search.admit(moved)
        for search, best in zip(active, best_before, strict=True):
            gained = search.board.best > best + SETTINGS.real_gain * likelihood_unit(search.data)
            search.n_idle_rounds = 0 if gained else search.n_idle_rounds + 1
    for search, gap in zip(searches, gaps_to_the_lead(searches, penalty), strict=True):
        if search.wants_more():
            search.behind = gap if math.isfinite(gap) else 0.0


def _try_moves(
    pool: list[Attempt], numbers: range, plan: Plan, board: Leaderboard, seed: int, sample: Sample
) -> list[Attempt]:
    """Make the moves with these numbers, race them, and return those that end sound. Each number is a seed."""
    parents = [Parent(attempt.run.mixture, plan, sample) for attempt in pool]
    least_sizes = [_least_sizes(attempt, sample.data) for attempt in pool]
    chance = SETTINGS.best_parent_chance_if_costly if is_costly(plan, sample.data) else SETTINGS.best_parent_chance
    first_number = len(starts_of(plan))
    origins: dict[Attempt, Attempt] = {}
    for number in numbers:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, number)))
        k = min(rng.geometric(chance), len(pool)) - 1
        try:
            with blamed_on_start:
                mixture = move_to_densest(parents[k]) if number == first_number else None
                mixture = mixture or move(parents[k], parents[:k] + parents[k + 1 :], rng)
        except StartError:
            continue
        origins[Attempt(Run(mixture), least_sizes=least_sizes[k])] = pool[k]
    raced = race(list(origins), plan, board, SETTINGS.pauses[-1], sample)
    sound = [attempt for attempt in raced if attempt.is_sound and not _rests_on_few_drawn_rows(attempt, plan, sample)]
    for attempt in sound:
        attempt.descend_from(origins[attempt], plan.max_iter)
    return sound


def _rests_on_few_drawn_rows(attempt: Attempt, plan: Plan, sample: Sample) -> bool:
    """A row of a subsample stands for many, so one or two of them can make a spike that seems to have ample rows."""
    mixture, row_weight = attempt.run.mixture, sample.data.row_weight
    clusters = {g: mixture.components[g] for g in estimated_clusters(mixture)}
    heaviest = np.max(sample.boost) * row_weight
    if not np.ndim(sample.boost) or all(
        attempt.run.sizes[g] >= footing_of(c).ample_rows * heaviest for g, c in clusters.items()
    ):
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
