"""The path of a fit: begin its starts, explore from them, finish on all rows, and record the outcome.

Several fits share one pool of jobs. On small data the jobs take each run to its end. On large data
they work on a subsample, and EM then runs on all rows with the cores spent on blocks.
"""

from collections.abc import Hashable, Sequence
from functools import partial

import attrs
import numpy as np

from mixframe.data.floors import DataSummary
from mixframe.data.rows import Rows
from mixframe.data.survey import Survey
from mixframe.em.batch import Batch
from mixframe.em.convergence import GainThreshold
from mixframe.em.driver import converge
from mixframe.em.e_pass import Problem, e_pass
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.history import Iteration
from mixframe.em.run import Run
from mixframe.em.search.outcome import Outcome, Tries, assess, discount_leaders, rank
from mixframe.em.search.plan import Plan
from mixframe.em.search.race import has_collapsed
from mixframe.em.search.rounds import Search, make_moves, race_starts
from mixframe.em.search.starts import Proposed, Sample, Start, continuation, continues, first_mixture, starts_of
from mixframe.em.search.workers import Progress, Workers

_SCREENING_ITERATIONS = 100
_SCREENING_GAIN = 1e-4
"""Per row."""
_FINALISTS = 3
_BEYOND_CHANCE = 0.15
"""Per row. A subsample does not misjudge the gap between two fits by so much."""


def fit_plans(
    plans: Sequence[Plan], rows: Rows, survey: Survey, seed: int, progress: Progress, penalty: float | None = None
) -> list[Outcome]:
    """Carry out the plans. With `penalty`, a criterion's cost of a parameter, a search favours those near the lead."""
    data, needs_sample = survey.data, any(plan.search or not continues(plan) for plan in plans)
    workers = Workers.gather(plans, rows, survey, seed) if needs_sample else None
    runs = begin(plans, workers, data, seed, progress)
    searches = [Search(plan, own, data, tries=Tries(count=len(own))) for plan, own in zip(plans, runs, strict=True)]
    if workers:
        run_plainly([search for search in searches if not search.plan.search], workers, progress)
        evolving = [search for search in searches if search.plan.search]
        on_filled = [search for search in evolving if workers.gaps_are_dear(search.runs)]
        evolve([search for search in evolving if search not in on_filled], penalty, workers, seed, progress)
        evolve(on_filled, penalty, attrs.evolve(workers, fills=True), seed, progress)
    return [finish(search, Problem(rows, data, search.plan.owners), progress) for search in searches]


def begin(
    plans: Sequence[Plan], workers: Workers | None, data: DataSummary, seed: int, progress: Progress
) -> list[list[Run]]:
    """Make every start of every plan. Plans that would make the same partition share it."""
    runs: list[list[Run]] = [[] for _ in plans]
    shared: dict[tuple[int, int, Hashable], tuple[Start, list[int]]] = {}
    for k, plan in enumerate(plans):
        if continues(plan):
            runs[k].append(Run(continuation(plan, data), initializer="mixture"))
            continue
        for index, start in enumerate(starts_of(plan)):
            shared.setdefault((index, len(plan.families), _identity(start)), (start, []))[1].append(k)
    if workers:
        tasks = [(key[0], *shared[key]) for key in sorted(shared, key=lambda key: key[0])]
        jobs = [partial(_begin, index, start, [plans[k].for_jobs() for k in ks], seed) for index, start, ks in tasks]
        for begun, (_, _, ks) in zip(workers.map(jobs, progress, 0.15 * len(plans)), tasks, strict=True):
            for k, run in zip(ks, begun, strict=True):
                runs[k].append(run)
    return runs


def _identity(start: Start) -> Hashable:
    """Users' initialisers need not be hashable, so they are told apart by identity."""
    return (id(start.initializer), start.magnify, start.discard) if isinstance(start, Proposed) else id(start)


def _begin(index: int, start: Start, plans: list[Plan], seed: int, sample: Sample) -> list[Run]:
    rng, size = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,))), len(plans[0].families)
    new_run = partial(Run, start=index, initializer=str(start))
    try:
        with blamed_on_start:
            groups = start(sample, size, rng)
    except StartError as error:
        return [new_run(None, failure=str(error)) for _ in plans]
    order, runs = rng.permutation(size), []
    made: dict[Hashable, object] = {}
    for plan in plans:
        try:
            with blamed_on_start:
                runs.append(new_run(first_mixture(plan, groups, order, sample, made)))
        except StartError as error:
            runs.append(new_run(None, failure=str(error)))
    return runs


def run_plainly(searches: Sequence[Search], workers: Workers, progress: Progress) -> None:
    """Take every run to its end, or through screening on a subsample. Some fits leave all their work to `finish`."""
    large, jobs, owners = workers.sampler is not None, [], []
    for search in searches:
        plan = search.plan.for_jobs()
        if large and len(search.runs) > 1:
            rule = GainThreshold(_SCREENING_GAIN * search.data.total_weight, patience=2)
            plan = attrs.evolve(plan, convergence=rule, max_iter=_SCREENING_ITERATIONS)
        elif large or search.plan.callback or len(search.runs) * len(searches) == 1:
            continue
        for batch in workers.batches(search.runs, plan):
            jobs.append(partial(_to_the_end, batch, plan))
            owners.append(search)
    for batch, search in zip(workers.map(jobs, progress, 0.75 * len(searches)), owners, strict=True):
        for run in batch:
            run.screened = large and not run.failure
            search.runs[run.start] = run


def _to_the_end(runs: list[Run], plan: Plan, sample: Sample) -> list[Run]:
    # A search has others to turn to if a sound finalist collapses.
    replaceable = {run for run in runs if plan.search and run.is_sound}
    for run in converge(runs, sample.problem(plan.owners), plan.convergence, plan.max_iter):
        if run.history is not None:
            run.history.append(run.mixture)
        if run in replaceable and not run.ended and has_collapsed(run, plan, sample.data):
            run.paused = run.dropped = True
    return [assess(run, sample.data) for run in runs]


def evolve(searches: Sequence[Search], penalty: float | None, workers: Workers, seed: int, progress: Progress) -> None:
    """Race the starts, make moves, and take only the winner to its end, unless that must wait for `finish`."""
    for search in searches:
        for run in search.runs:
            run.history = [] if search.plan.callback and not workers.screens else None
    race_starts(searches, penalty, workers, progress, 0.25 * len(searches))
    for search in searches:
        _report(search.plan, search.runs)
    make_moves(searches, penalty, workers, seed, progress, 0.35 * len(searches))
    if not workers.screens:
        _converge_winners(searches, workers, progress)
        return
    for search in searches:
        for run in reversed(search.pool):
            search.runs[run.start] = run
        for run in search.runs:
            run.screened = not run.failure


def _converge_winners(searches: Sequence[Search], workers: Workers, progress: Progress) -> None:
    """Take each search's best run to its end. If it collapses on the way, take all the others that look sound."""
    ranked = {search: search.ranked() for search in searches}
    for search in searches:
        for run in search.runs:
            run.dropped = not run.ended
    _converge({search: runs[:1] for search, runs in ranked.items()}, workers, progress)
    unsound = [search for search in searches if not _has_a_winner(search, ranked[search])]
    _converge({search: [run for run in ranked[search][1:] if run.is_sound] for search in unsound}, workers, progress)


def _has_a_winner(search: Search, ranked: list[Run]) -> bool:
    leader = search.runs[ranked[0].start] if ranked else None
    return leader is None or (leader.is_sound and not leader.dropped and leader.n_moves == ranked[0].n_moves)


def _converge(chosen: dict[Search, list[Run]], workers: Workers, progress: Progress) -> None:
    jobs, owners = [], []
    for search, runs in chosen.items():
        copies = [attrs.evolve(run, dropped=False) for run in runs]
        for batch in [*workers.batches(copies, search.plan), *([run] for run in copies if run.ended)]:
            jobs.append(partial(_to_the_end, batch, search.plan.for_jobs()))
            owners.append(search)
    for batch, search in zip(workers.map(jobs, progress, 0.05 * len(chosen)), owners, strict=True):
        for run in batch:
            present = search.runs[run.start]
            # A move that ends unsound is forgotten, and leaves its start as it was.
            if (run.is_sound or not run.n_moves) and (present.dropped or rank(run) <= rank(present)):
                search.runs[run.start] = run
                _report(search.plan, [run])


def _report(plan: Plan, runs: Sequence[Run]) -> None:
    """Tell the callback of the iterations that jobs have done since it last heard."""
    for run in runs:
        if plan.callback and run.history and not run.failure:
            for k in range(run.n_reported, len(run.history)):
                plan.callback(Iteration(run.start, k + 1, run.history[k], run.trace[k + 1]))
            run.n_reported = len(run.history)


def finish(search: Search, problem: Problem, progress: Progress) -> Outcome:
    """Run on all rows whatever still needs it. Of screened runs, the best are taken until one ends sound."""
    plan, runs, tries, left = search.plan, search.runs, search.tries, 0.1
    screened = [run for run in runs if run.screened]
    if screened and not plan.search:
        tries.starts = [run.score for run in screened if run.is_sound]
    for waiting in _finalists(screened, problem) if screened else [run for run in runs if not run.trace]:
        runs[waiting.start] = run = waiting.afresh()
        run.leaps.first = waiting.leaps.first
        for _ in converge([run], problem, plan.convergence, plan.max_iter):
            progress(0.05 * left)
            left *= 0.95
            if plan.callback:
                plan.callback(Iteration(run.start, run.n_iter, run.mixture, run.trace[-1]))
        if assess(run, problem.data).is_sound and screened:
            break
    if not (screened or plan.search):
        discount_leaders(runs if len(runs) > 1 and plan.convergence else [], problem)
        tries.starts = [run.score for run in runs if run.is_sound]
    return Outcome.of(plan, runs, problem.data, tries)


def _finalists(screened: list[Run], problem: Problem) -> list[Run]:
    """Return the best distinct runs, with those near the lead in the order of their likelihood on all rows."""
    finalists: list[Run] = []
    for run in sorted(screened, key=rank):
        near = _SCREENING_GAIN * problem.data.total_weight
        if len(finalists) < _FINALISTS and all(abs(run.score - other.score) >= near for other in finalists):
            finalists.append(run)
    reach = finalists[0].score - _BEYOND_CHANCE * problem.data.total_weight
    close = [run for run in finalists if run.score > reach]
    if len(close) > 1:
        close.sort(key=lambda run: (run.degeneracy is not None, (run.discount or 0) - _likelihood(run, problem)))
    return close + [run for run in finalists if run not in close]


def _likelihood(run: Run, problem: Problem) -> float:
    try:
        value = e_pass(Batch.of([run.mixture]), problem).log_likelihoods[0]
    except StartError:
        return -np.inf  # Running it will record the reason.
    return float(np.nan_to_num(value, nan=-np.inf))
