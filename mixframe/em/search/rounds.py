"""The search: raced starts, then rounds of moves from a pool of the best solutions."""

import math
from collections.abc import Sequence
from functools import partial

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.floors import DataSummary
from mixframe.data.subsample import LARGE
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.run import Run
from mixframe.em.search.moves import Parent, move
from mixframe.em.search.outcome import Tries, rank
from mixframe.em.search.plan import Plan
from mixframe.em.search.race import Field, is_costly, is_hopeless, race_and_weigh
from mixframe.em.search.starts import Sample, first_mixture, starts_of
from mixframe.em.search.workers import Progress, Workers
from mixframe.mixture import Mixture

_POOL = 6
_STINTS = (5, 20, 80)
"""Starts in separate jobs pause after these numbers of iterations, to learn of each other's results."""
_BROOD = (4, 24)
_BROOD_VALUES = 800
_PATIENCE = 3
_MOST_ROUNDS = 10
_FRESH = 0.03
_FAR_AHEAD = 0.25
"""Per row. A kind of start that leads all others by so much is given a round of its own."""
_PROGRESS = 0.25
"""A round that raises the best score by less has found nothing new."""
_NEAR_MISS = 5.0
_NEAR_LEAD = 30.0
_NEAR_LEAD_IN_A_CROWD = 8.0
_CROWD = 30
"""Among more fits than this, one that is far from the lead after a stint takes only its best start further."""


@attrs.define(eq=False)
class Search:
    """The state of one fit's search. `runs` has one entry for each start, and `pool` the best distinct solutions."""

    plan: Plan
    runs: list[Run]
    data: DataSummary
    pool: list[Run] = attrs.field(factory=list)
    tries: Tries = attrs.field(factory=Tries)
    n_rounds: int = 0
    n_idle: int = 0

    @property
    def field(self) -> Field:
        return Field(tuple(run.score for run in self.pool))

    def admit(self, runs: Sequence[Run]) -> None:
        sound = [run for run in runs if run.is_sound]
        (self.tries.moves if self.n_rounds else self.tries.starts).extend(run.score for run in sound)
        pool: list[Run] = []
        for run in sorted([*self.pool, *sound], key=rank):
            if len(pool) < _POOL and not any(self._same_partition(run, other) for other in pool):
                pool.append(run)
        self.pool = pool

    def _same_partition(self, a: Run, b: Run) -> bool:
        return bool(np.abs(np.sort(a.sizes) - np.sort(b.sizes)).max() < self.data._likelihood_unit)

    @property
    def parents(self) -> list[Run]:
        """The pool, or if nothing is sound yet, the best of what there is."""
        return self.pool or [run for run in sorted(self.runs, key=rank)[:_POOL] if not run.failure]

    def ranked(self) -> list[Run]:
        """Return the pool and the starts, best first."""
        return sorted((run for run in dict.fromkeys([*self.pool, *self.runs]) if not run.failure), key=rank)

    def wants_more(self) -> bool:
        assert self.plan.search is not None
        if not self.parents or len(self.plan.known) == len(self.plan.families):
            return False
        best, effort = self.parents[0], self.plan.search.effort
        if not self.n_rounds:
            solved_at_once = best.converged and best.n_iter <= 2 and len(self.runs) <= 2 and len(self.pool) == 1
            cut_short = self.plan.convergence and best.n_iter >= self.plan.max_iter and not best.settled
            return not (solved_at_once or cut_short)
        return self.n_idle < self._patience(best.score) * effort and self.n_rounds < _MOST_ROUNDS * effort

    def _patience(self, best: float) -> int:
        """Return how many rounds in a row may find nothing: one, if the starts agree.

        Starts from one partition agree however rugged the likelihood is. Moves that end just below them show it.
        """
        unit = self.data._likelihood_unit
        agreeing = sum(score > best - unit for score in self.tries.starts)
        if is_costly(self.plan, self.data):
            return 1 if agreeing >= 3 else _PATIENCE - 1
        rugged = any(unit < best - score < _NEAR_MISS * unit for score in self.tries.moves)
        return 1 if agreeing >= max(3, len(self.runs) / 2) and not rugged else _PATIENCE

    @property
    def favourite(self) -> int | None:
        """The best start, if only its kind suits the data and no moves have been made yet."""
        sound = sorted((run for run in self.runs if run.is_sound), key=rank)
        if self.n_rounds or not sound or not self.plan.has_free_order:
            return None
        others = [run.score for run in sound if run.initializer != sound[0].initializer]
        is_far_ahead = others and sound[0].score - others[0] > _FAR_AHEAD * self.data.total_weight
        return sound[0].start if is_far_ahead else None

    @property
    def brood_size(self) -> int:
        """The number of moves in a round: fewer where each costs more."""
        cost = len(self.plan.families) * len(self.data.center)
        if self.data.total_weight > LARGE * self.data.row_weight:
            cost *= 2
        return min(max(_BROOD_VALUES // cost, _BROOD[0]), _BROOD[1])

    def prospect(self, penalty: float, margin: float) -> tuple[float, float]:
        """Return the criterion now, and the lowest that more search might plausibly give."""
        sound = [run for run in self.ranked() if run.is_sound]
        if not sound:
            return math.inf, math.inf
        now = -2 * sound[0].score + penalty * sound[0].mixture.n_parameters
        starts = sorted((run.score for run in self.runs if run.is_sound), reverse=True)
        scatter = starts[0] - starts[min(len(starts) - 1, 2)] if len(starts) > 1 else 0.05 * abs(now)
        return now, now - 4 * scatter - margin * self.data._likelihood_unit

    def drop_the_hopeless(self) -> None:
        """Between stints, judge the starts against those that ran in other jobs."""
        racing = [run for run in self.runs if run.is_racing(self.plan.max_iter) and run.trace]
        rivals = [run for run in racing if run.is_sound]
        for run in racing:
            if is_hopeless(run, self.field, rivals, self.plan, self.data):
                run.settled = run.dropped = True
                self.admit([run])

    def give_up(self) -> None:
        """End the race of the starts where it stands."""
        racing = [run for run in self.runs if run.is_racing(self.plan.max_iter)]
        for run in racing:
            run.settled = True
        self.admit(racing)


def race_starts(
    searches: Sequence[Search], penalty: float | None, workers: Workers, progress: Progress, share: float
) -> None:
    crowded = penalty is not None and len(searches) > _CROWD
    for limit in _STINTS:
        jobs, owners = [], []
        for search in searches:
            search.drop_the_hopeless()
            batches = workers.batches([run for run in search.runs if run.is_racing(search.plan.max_iter)], search.plan)
            stint = limit if crowded or len(batches) > 1 else _STINTS[-1]
            jobs += [partial(_race, batch, search.plan.for_jobs(), search.field, stint) for batch in batches]
            owners += [search] * len(batches)
        for batch, search in zip(workers.map(jobs, progress, share / len(_STINTS)), owners, strict=True):
            for run in batch:
                search.runs[run.start] = run
            search.admit([run for run in batch if not run.is_racing(search.plan.max_iter)])
        if crowded:
            contenders = set(_contenders(searches, penalty))
            for search in searches:
                if search not in contenders:
                    search.give_up()


def _race(runs: list[Run], plan: Plan, field: Field, limit: int, sample: Sample) -> list[Run]:
    return race_and_weigh(runs, plan, sample.problem(plan.owners), field, limit)


def make_moves(
    searches: Sequence[Search], penalty: float | None, workers: Workers, seed: int, progress: Progress, share: float
) -> None:
    """Go on in rounds. With `penalty`, a criterion's cost of a parameter, only fits near the lead take part."""
    while active := [search for search in _contenders(searches, penalty) if search.wants_more()]:
        jobs, owners = [], []
        for search in active:
            size = workers.batch_size(search.parents[0].mixture, search.plan)
            plan, favourite = search.plan.for_jobs(), search.favourite
            count = search.brood_size if favourite is None else len(search.runs)
            search.n_idle -= favourite is not None
            numbers = range(search.tries.count, search.tries.count + count)
            for k in range(0, len(numbers), size):
                jobs.append(partial(_brood, search.parents, numbers[k : k + size], plan, search.field, seed, favourite))
                owners.append(search)
            search.tries.count, search.n_rounds = numbers.stop, search.n_rounds + 1
        before, share = [search.field.best for search in active], share * 0.8
        for brood, search in zip(workers.map(jobs, progress, share / 4), owners, strict=True):
            search.admit(brood)
        for search, best in zip(active, before, strict=True):
            gained = search.field.best > best + _PROGRESS * search.data._likelihood_unit
            search.n_idle = 0 if gained else search.n_idle + 1


def _contenders(searches: Sequence[Search], penalty: float | None) -> Sequence[Search]:
    """Return the fits that might yet be the best of their family, whatever its options."""
    if penalty is None or len(searches) < 2:
        return searches
    kinds = [frozenset(getattr(f, "component", None) for f in search.plan.families) for search in searches]
    margin = _NEAR_LEAD_IN_A_CROWD if len(searches) > _CROWD else _NEAR_LEAD
    prospects, leads = [search.prospect(penalty, margin) for search in searches], dict.fromkeys(kinds, math.inf)
    for kind, (now, _) in zip(kinds, prospects, strict=True):
        leads[kind] = min(leads[kind], now)
    return [s for s, kind, (_, hope) in zip(searches, kinds, prospects, strict=True) if hope <= leads[kind]]


def _brood(
    pool: list[Run], numbers: range, plan: Plan, field: Field, seed: int, favourite: int | None, sample: Sample
) -> list[Run]:
    """Make the moves with these numbers, and race them. Each that ends sound continues its parent's trace.

    With a `favourite`, all are fresh starts like that one.
    """
    parents, children, lineage = [Parent(run.mixture, plan, sample) for run in pool], [], []
    least_sizes = [_least_sizes(run, sample.data) for run in pool]
    for number in numbers:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, number)))
        k = min(rng.geometric(0.9 if is_costly(plan, sample.data) else 0.45), len(pool)) - 1
        try:
            with blamed_on_start:
                mixture = _offspring(parents, k, number, favourite, rng)
        except StartError:
            continue
        children.append(Run(mixture, least_sizes=least_sizes[k]))
        lineage.append(pool[k])
    race_and_weigh(children, plan, sample.problem(plan.owners), field)
    pairs = zip(children, lineage, strict=True)
    return [child.descending_from(parent, plan.max_iter) for child, parent in pairs if child.is_sound]


def _offspring(parents: list[Parent], k: int, number: int, favourite: int | None, rng: np.random.Generator) -> Mixture:
    plan, sample = parents[k].plan, parents[k].sample
    starts, size = starts_of(plan), len(plan.families)
    is_fresh = rng.random() < _FRESH or favourite is not None
    if is_fresh and len(starts) > 1 and not any(c.is_noise for c in parents[k].mixture.components[:size]):
        groups = starts[number % len(starts) if favourite is None else favourite](sample, size, rng)
        return first_mixture(plan, groups, rng.permutation(size), sample)
    return move(parents[k], parents[:k] + parents[k + 1 :], rng)


def _least_sizes(parent: Run, data: DataSummary) -> Array:
    """A move may not make a small component, though one that is already small may stay."""
    mixture = parent.mixture
    ample = [0 if c.is_noise or g in mixture.known else c._ample_rows for g, c in enumerate(mixture.components)]
    least = np.array(ample) * data.row_weight
    if parent.least_sizes is not None:
        return np.where(parent.sizes >= least, least, parent.least_sizes)
    return np.where(parent.sizes >= least, least, parent.sizes - data.row_weight / 2)
