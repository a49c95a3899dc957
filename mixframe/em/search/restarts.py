"""Run the starts of one or many fits as one pool of jobs, and keep the best of each fit."""

import traceback
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Labels
from mixframe.data.floors import DataSummary
from mixframe.data.rows import Block, LocalRows, Rows
from mixframe.data.subsample import LARGE, Sampler
from mixframe.data.survey import Survey
from mixframe.em.convergence import Convergence, GainThreshold
from mixframe.em.driver import Run, run_em
from mixframe.em.e_pass import e_pass
from mixframe.em.records import Iteration, Restart
from mixframe.em.search.starts import Sample, Start
from mixframe.mixture import Mixture, assemble

_SCREENING_ITERATIONS = 100
_SCREENING_GAIN = 1e-4
"""Per row."""
_FINALISTS = 3


@attrs.frozen(eq=False)
class Plan:
    """One fit: its starts, or the mixture to continue from, and how to run them."""

    starts: Sequence[Start] | Mixture
    convergence: Convergence | None
    max_iter: int
    sort: bool
    """Whether to put the heaviest component first."""
    owners: Labels | None = None
    callback: Callable[[Iteration], object] | None = None

    @property
    def n_starts(self) -> int:
        return 1 if isinstance(self.starts, Mixture) else len(self.starts)


@attrs.frozen(eq=False)
class Outcome:
    """The record of every start of a fit, and the winner's mixture unless all failed."""

    restarts: tuple[Restart, ...]
    mixture: Mixture | None


@attrs.frozen(eq=False)
class _Attempt:
    record: Restart
    mixture: Mixture | None

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Sound fits come first, then degenerate ones, then failures."""
        return self.mixture is None, self.record.degenerate, -(self.record.log_likelihood or 0)


def fit_plans(
    plans: Sequence[Plan], rows: Rows, survey: Survey, seed: int, tick: Callable[[float], object]
) -> list[Outcome]:
    """Carry out the plans. `tick` is told of progress, in fractions of a plan.

    Many small fits run whole, one to a job. Otherwise the jobs only make or screen the starts, and
    EM then runs on all rows with the cores spent on blocks.
    """
    data, large = survey.data, survey.n_rows > LARGE
    whole = not large and sum(plan.n_starts for plan in plans) > 1 and not any(plan.callback for plan in plans)
    fresh = [plan.starts for plan in plans if not isinstance(plan.starts, Mixture)]
    results: Any = ()
    if fresh:
        n_components = max(len(starts[0].builders) for starts in fresh)
        sampler = Sampler.design(rows, survey.n_rows, data, n_components, seed) if large else None
        jobs = [
            partial(_job, start, i, _on_sample(plan, data, whole, large), data, sampler, seed)
            for plan in plans
            if not isinstance(plan.starts, Mixture)
            for i, start in enumerate(plan.starts)
        ]
        results = rows.run(jobs, rows.gather(sampler or _everything), brief=not whole and len(plans) == 1)

    pooled, pooled_share, attempts = iter(results), 0.99 if whole else 0.3, []
    for plan in plans:
        tried = []
        for _ in range(plan.n_starts):
            tried.append(
                _Attempt(Restart(0, "mixture"), plan.starts) if isinstance(plan.starts, Mixture) else next(pooled)
            )
            tick(pooled_share / plan.n_starts)
        attempts.append(tried)
    next(pooled, None)  # Lets the pool finish.

    outcomes = []
    for plan, tried in zip(plans, attempts, strict=True):
        if large and plan.n_starts > 1:
            tried = _promote(tried, plan, rows, data)
        elif not whole or isinstance(plan.starts, Mixture):
            tried = [_continue(attempt, plan, rows, data) for attempt in tried]
        outcomes.append(_choose(tried))
        tick(0.999 - pooled_share)
    return outcomes


def _everything(block: Block) -> Block:
    return block


def _on_sample(plan: Plan, data: DataSummary, whole: bool, large: bool) -> Plan | None:
    """Return how far a job should take its start: to the end, through screening, or nowhere."""
    if whole:
        return attrs.evolve(plan, starts=())
    if large and plan.n_starts > 1:
        rule = GainThreshold(_SCREENING_GAIN * data.total_weight, patience=2)
        return Plan((), rule, _SCREENING_ITERATIONS, plan.sort, plan.owners)
    return None


def _job(
    start: Start, index: int, plan: Plan | None, data: DataSummary, sampler: Sampler | None, seed: int, block: Block
) -> _Attempt:
    record = Restart(index, str(start.grouping))
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
    sample = Sample(block, 1 / sampler.chances(block) if sampler else 1.0)
    try:
        with np.errstate(all="ignore"):
            attempt = _Attempt(record, start(sample, data, rng))
    except Exception as error:
        return _failed(record, error)
    if plan is None:
        return attempt
    rows = LocalRows(block.X, sample.weights if sampler else block.weights, block.classes)
    return _continue(attempt, plan, rows, data, screening=sampler is not None)


class _CallbackError(Exception):
    """Carries a callback's error past the handler that turns errors into failed starts."""


def _report(callback: Callable[[Iteration], object], start: int, *state: Any) -> None:
    try:
        callback(Iteration(start, *state))
    except Exception as error:
        raise _CallbackError(error) from None


def _continue(attempt: _Attempt, plan: Plan, rows: Rows, data: DataSummary, screening: bool = False) -> _Attempt:
    if attempt.mixture is None:
        return attempt
    report = partial(_report, plan.callback, attempt.record.index) if plan.callback else None
    try:
        with np.errstate(all="ignore"):
            run = run_em(attempt.mixture, rows, data, plan.convergence, plan.max_iter, plan.owners, report)
        run = _heaviest_first(run) if plan.sort else run
        record = attrs.evolve(
            attempt.record,
            trace=run.trace[1:],
            converged=run.converged,
            degeneracy=run.degeneracy(),
            screened=screening,
        )
    except _CallbackError as carried:
        raise carried.args[0] from None
    except Exception as error:
        return _failed(attempt.record, error)
    return _Attempt(record, run.mixture)


def _failed(record: Restart, error: Exception) -> _Attempt:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    reason = f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"
    return _Attempt(Restart(record.index, record.initializer, failure=reason), None)


def _heaviest_first(run: Run) -> Run:
    weights, components = run.mixture.weights, run.mixture.components
    rounded = np.round(weights, 9).tolist()

    def key(g: int) -> tuple[bool, float, float]:
        # Equal weights, as of two separate clusters of one size, are ordered by position.
        tie = rounded.count(rounded[g]) > 1
        position = float(np.median(components[g].sample(101, np.random.default_rng(0))[:, 0])) if tie else 0.0
        return components[g].is_noise, -rounded[g], position

    order = sorted(range(len(weights)), key=key)
    mixture = assemble(weights[order], [components[g] for g in order])
    return attrs.evolve(run, mixture=mixture, n_rows=run.n_rows[order])


def _promote(screened: list[_Attempt], plan: Plan, rows: Rows, data: DataSummary) -> list[_Attempt]:
    """Score the best distinct starts on all rows, and run them in that order until one ends sound."""
    finalists: list[_Attempt] = []
    for attempt in sorted(screened, key=lambda a: a.rank):
        repeat = any(abs(attempt.rank[2] - f.rank[2]) < _SCREENING_GAIN * data.total_weight for f in finalists)
        if attempt.mixture is not None and not repeat and len(finalists) < _FINALISTS:
            finalists.append(attempt)
    if len(finalists) > 1:
        finalists.sort(key=lambda a: (a.record.degenerate, -_full_score(a, plan, rows)))
    result = list(screened)
    for finalist in finalists:
        result[finalist.record.index] = finished = _continue(finalist, plan, rows, data)
        if not any(finished.rank[:2]):
            break
    return result


def _full_score(attempt: _Attempt, plan: Plan, rows: Rows) -> float:
    assert attempt.mixture is not None
    try:
        return float(np.nan_to_num(e_pass(attempt.mixture, rows, plan.owners).log_likelihood, nan=-np.inf))
    except Exception:
        return -np.inf  # Running it will record the reason.


def _choose(attempts: list[_Attempt]) -> Outcome:
    best = min((a for a in attempts if not a.record.screened), key=lambda a: a.rank)
    won = best.mixture is not None
    return Outcome(tuple(attrs.evolve(a.record, best=won and a is best) for a in attempts), best.mixture)
