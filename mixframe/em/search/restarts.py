"""The path of a fit: begin its starts, explore from them, finish on all rows, and record the outcome.

Several fits share one pool of jobs. On small data the jobs take each run to its end. On large data
they work on a subsample, and EM then runs on all rows with the cores spent on blocks.
"""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np

from mixframe.data.floors import DataSummary
from mixframe.data.rows import Rows
from mixframe.data.survey import Survey
from mixframe.em.batch import Batch
from mixframe.em.convergence import Convergence, GainThreshold
from mixframe.em.driver import converge
from mixframe.em.e_pass import Problem, e_pass
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.history import Iteration
from mixframe.em.run import Run
from mixframe.em.search.outcome import Outcome, assess, rank
from mixframe.em.search.plan import Plan
from mixframe.em.search.starts import Proposed, Sample, Start, continuation, continues, first_mixture, starts_of
from mixframe.em.search.workers import Progress, Workers

_SCREENING_ITERATIONS = 100
_SCREENING_GAIN = 1e-4
"""Per row."""
_FINALISTS = 3


def fit_plans(plans: Sequence[Plan], rows: Rows, survey: Survey, seed: int, progress: Progress) -> list[Outcome]:
    workers = None if all(map(continues, plans)) else Workers.gather(plans, rows, survey, seed)
    runs = begin(plans, workers, survey.data, seed, progress)
    if workers:
        explore(plans, runs, workers, progress)
    outcomes = []
    for plan, own in zip(plans, runs, strict=True):
        finish(plan, own, Problem(rows, survey.data, plan.owners))
        outcomes.append(Outcome.of(plan, own, survey.data))
        progress(0.099)
    return outcomes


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
        jobs = [
            partial(_begin, index, start, [plans[k].for_jobs() for k in ks], data, seed) for index, start, ks in tasks
        ]
        for begun, (_, _, ks) in zip(workers.map(jobs, progress, 0.15 * len(plans)), tasks, strict=True):
            for k, run in zip(ks, begun, strict=True):
                runs[k].append(run)
    return runs


def _identity(start: Start) -> Hashable:
    """Users' initialisers need not be hashable, so they are told apart by identity."""
    return (id(start.initializer), start.magnify, start.discard) if isinstance(start, Proposed) else id(start)


def _begin(index: int, start: Start, plans: list[Plan], data: DataSummary, seed: int, sample: Sample) -> list[Run]:
    rng, size = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,))), len(plans[0].families)
    new_run = partial(Run, start=index, initializer=str(start))
    try:
        with blamed_on_start:
            groups = start(sample, size, data, rng)
    except StartError as error:
        return [new_run(None, failure=str(error)) for _ in plans]
    order, runs = rng.permutation(size), []
    for plan in plans:
        try:
            with blamed_on_start:
                runs.append(new_run(first_mixture(plan, groups, order, sample, data)))
        except StartError as error:
            runs.append(new_run(None, failure=str(error)))
    return runs


def explore(plans: Sequence[Plan], runs: list[list[Run]], workers: Workers, progress: Progress) -> None:
    """Take the runs as far as they can go on the gathered rows, replacing them in their lists."""
    jobs, owners = [], []
    for plan, own in zip(plans, runs, strict=True):
        if limits := _limits(plan, len(own), len(plans), workers):
            for batch in workers.batches(own):
                jobs.append(partial(_advance, batch, plan.owners, *limits, workers.data))
                owners.append(own)
    for batch, own in zip(workers.map(jobs, progress, 0.75 * len(plans)), owners, strict=True):
        for run in batch:
            run.screened = workers.sampler is not None and not run.failure
            own[run.start] = run


def _limits(plan: Plan, n_starts: int, n_plans: int, workers: Workers) -> tuple[Convergence | None, int] | None:
    """Return the rule and the most iterations for a plan's runs in jobs, or None if they all wait for `finish`."""
    if workers.sampler is not None:
        rule = GainThreshold(_SCREENING_GAIN * workers.data.total_weight, patience=2)
        return (rule, _SCREENING_ITERATIONS) if n_starts > 1 else None
    return (plan.convergence, plan.max_iter) if n_starts * n_plans > 1 and plan.callback is None else None


def _advance(
    runs: list[Run],
    owners: np.ndarray | None,
    rule: Convergence | None,
    max_iter: int,
    data: DataSummary,
    sample: Sample,
) -> list[Run]:
    for _ in converge(runs, sample.problem(data, owners), rule, max_iter):
        pass
    return [assess(run, data) for run in runs]


def finish(plan: Plan, runs: list[Run], problem: Problem) -> None:
    """Run on all rows whatever still needs it. Of screened runs, the best are taken until one ends sound."""
    screened = [run for run in runs if run.screened]
    for waiting in _finalists(screened, problem) if screened else [run for run in runs if not run.trace]:
        runs[waiting.start] = run = waiting.afresh()
        for _ in converge([run], problem, plan.convergence, plan.max_iter):
            if plan.callback:
                plan.callback(Iteration(run.start, run.n_iter, run.mixture, run.trace[-1]))
        assess(run, problem.data)
        if screened and not (run.failure or run.degeneracy):
            break


def _finalists(screened: list[Run], problem: Problem) -> list[Run]:
    """Return the best distinct runs, in the order of their likelihood on all rows."""
    finalists: list[Run] = []
    for run in sorted(screened, key=rank):
        near = _SCREENING_GAIN * problem.data.total_weight
        if len(finalists) < _FINALISTS and all(abs(run.score - other.score) >= near for other in finalists):
            finalists.append(run)
    if len(finalists) > 1:
        finalists.sort(key=lambda run: (run.degeneracy is not None, -_likelihood(run, problem)))
    return finalists


def _likelihood(run: Run, problem: Problem) -> float:
    try:
        value = e_pass(Batch.of([run.mixture]), problem).log_likelihoods[0]
    except StartError:
        return -np.inf  # Running it will record the reason.
    return float(np.nan_to_num(value, nan=-np.inf))
