"""Runs on all the rows. They are jobs if the jobs see all rows, and else stay here, where threads share each pass."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import attrs

from mixframe.basics.aliases import Labels
from mixframe.em.driver import iterate
from mixframe.em.e_pass import Problem
from mixframe.em.history import Iteration
from mixframe.em.search.attempt import Attempt, Stage
from mixframe.em.search.cost import Work
from mixframe.em.search.plan import Plan
from mixframe.em.search.pool import Search
from mixframe.em.search.sample import Sample
from mixframe.em.search.workers import Workers, seeing

T = TypeVar("T")


@attrs.frozen(eq=False)
class Ground:
    """All the rows, the way to the sample, and who hears of each iteration."""

    problem: Problem
    on_sample: Callable[[Callable[[Sample], Any]], Any]
    screens: bool = False
    """Whether the attempts so far have seen only rows that stand in for these."""
    callback: Callable[[Iteration], object] | None = None
    work: Work | None = None

    def report(self, iterations: Iterable[Iteration]) -> None:
        if self.callback:
            for iteration in iterations:
                self.callback(iteration)


class Task(NamedTuple):
    search: Search
    function: Callable[[Ground], Any]


def on_all_rows(tasks: Sequence[Task], workers: Workers) -> Iterator[Any]:
    """Carry out the tasks, and yield their results in order."""
    here = [_stays_here(task.search, workers) for task in tasks]
    sent = (task for task, stays in zip(tasks, here, strict=True) if not stays)
    results = iter(workers.run([partial(_in_job, function, search.plan.owners) for search, function in sent]))
    for (search, function), stays in zip(tasks, here, strict=True):
        if stays:
            problem, on_sample = (
                Problem(workers.rows, search.data, search.plan.owners),
                partial(_as_job, search, workers),
            )
            yield function(Ground(problem, on_sample, search.screens, search.plan.callback, search.work))
        else:
            yield next(results)


def _stays_here(search: Search, workers: Workers) -> bool:
    plan = search.plan
    is_lone_run = workers.n_plans == len(search.starts) == 1 and not (plan.search or plan.prior)
    return search.screens or plan.callback is not None or is_lone_run


def _in_job(function: Callable[[Ground], T], owners: Labels | None, sample: Sample) -> T:
    return function(Ground(sample.problem(owners), lambda job: job(sample)))


def _as_job(search: Search, workers: Workers, job: Callable[[Sample], T]) -> T:
    (result,) = workers.run([partial(seeing, search.fills_gaps, job)])
    return result


def converge(attempts: Sequence[Attempt], plan: Plan, ground: Ground, *, drops_collapsed: bool = False) -> None:
    """Run attempts to their ends, and assess them."""
    by_run, data = {attempt.run: attempt for attempt in attempts}, ground.problem.data
    for attempt in attempts:
        attempt.stage = Stage.SETTLED
    for completed in iterate(list(by_run), ground.problem, plan.convergence, plan.max_iter):
        if ground.work:
            ground.work.iterated()
        for run in completed:
            attempt = by_run[run]
            if ground.callback:
                ground.callback(Iteration(attempt.start, run.n_iter, run.mixture, run.trace[-1]))
            if drops_collapsed and not run.ended and attempt.has_collapsed(plan, data):
                attempt.stop(Stage.DROPPED)
    for attempt in attempts:
        attempt.assess(data)
