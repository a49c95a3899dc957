"""The EM loop, for one run or for several in step."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mixframe.data.passes import pass_context
from mixframe.em.batch import Batch
from mixframe.em.convergence import Convergence
from mixframe.em.e_pass import Problem, Totals, e_pass, impossible_rows
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.leaps import leap
from mixframe.em.m_step import m_step
from mixframe.em.run import Run
from mixframe.protocol.leading_axes import choose, pick, place


def iterate(runs: Sequence[Run], problem: Problem) -> Iterator[Run]:
    """Improve mixtures of one make-up, yielding a run each time that it completes an iteration.

    A run goes on until it ends or the caller pauses it. An update that loses likelihood is never
    accepted. A failure is recorded in its run, and the others go on.
    """
    live = [run for run in runs if not run.ended]
    for run in live:
        run.paused = False
    context, loop = pass_context(), _loop(live, problem)
    try:
        while (completed := context.run(next, loop, None)) is not None:
            yield completed
    except StartError as error:
        live = [run for run in live if not (run.paused or run.ended)]
        if len(live) == 1:
            live[0].failure = str(error)
        else:
            # The error does not say whose it is, so each run goes on alone.
            for run in live:
                yield from iterate([run], problem)


def _loop(runs: list[Run], problem: Problem) -> Iterator[Run]:
    if not runs:
        return
    batch, totals = _first_pass(runs, problem)
    updated: tuple[Totals, list[float]] | None = None
    while True:
        runs, batch, totals = _without_finished(runs, batch, totals)
        if not runs:
            return
        steps = [run.step for run in runs]
        if updated != (totals, steps):  # A failed leap leaves its update still to be tried.
            updates, updated = m_step(batch, totals, np.array(steps), problem.data.row_weight), (totals, steps)
        candidates = _with_leaps(runs, updates)
        new = e_pass(candidates, problem)

        values = new.log_likelihoods.tolist()
        taken, over = zip(*[run.judge(v, problem.data) for run, v in zip(runs, values, strict=True)], strict=True)
        if all(taken):
            batch, totals = candidates, new
        elif any(taken):
            batch, totals = choose(np.array(taken), [candidates, new], [batch, totals])
        for m, run in enumerate(runs):
            if over[m] and not run.failure:
                run.hold(batch, totals, m)
                run.trace.append(max(values[m], run.trace[-1]) if taken[m] else run.trace[-1])
                if run.trace[-1] > run.trace[-2]:
                    run.leaps.prepare(len(run.trace), batch, m)
                yield run


def _first_pass(runs: list[Run], problem: Problem) -> tuple[Batch, Totals]:
    with blamed_on_start:
        batch = Batch.of([run.mixture for run in runs])
    totals = e_pass(batch, problem)
    for m, (run, value) in enumerate(zip(runs, totals.log_likelihoods.tolist(), strict=True)):
        run.sizes = totals.sizes[m]
        if not math.isfinite(value):
            run.failure = _why_not_finite(value, pick(batch, [m]), problem)
        elif not run.trace:
            run.trace.append(value)
    return batch, totals


def _why_not_finite(value: float, batch: Batch, problem: Problem) -> str:
    reason = f"FloatingPointError: the starting mixture gives a log-likelihood of {value}"
    if rows := impossible_rows(batch, problem):
        which = f"row {rows[0]}" if len(rows) == 1 else f"rows {', '.join(map(str, rows[:5]))}"
        reason += f", because no component can produce {which}{' and more' * (len(rows) > 5)} (counting from 0)"
    return reason


def _without_finished(runs: list[Run], batch: Batch, totals: Totals) -> tuple[list[Run], Batch, Totals]:
    going = [m for m, run in enumerate(runs) if not (run.paused or run.ended)]
    if len(going) == len(runs):
        return runs, batch, totals
    for run in runs:
        if run.paused or run.ended:
            _ = run.mixture  # It lets go of the batch.
    if going:
        batch, totals = pick([batch, totals], np.array(going))
    return [runs[m] for m in going], batch, totals


def _with_leaps(runs: list[Run], updates: Batch) -> Batch:
    """Return each run's next candidate: its update, or a leap beyond that if one is due."""
    due = [m for m, run in enumerate(runs) if run.leaps.due]
    if not due:
        return updates
    leaps = leap(updates if len(due) == len(runs) else pick(updates, due), [runs[m].leaps for m in due])
    if leaps is None:
        for m in due:
            runs[m].leaps.learn(gained=False)
        return updates
    return leaps if len(due) == len(runs) else place(updates, due, leaps)


def converge(runs: Sequence[Run], problem: Problem, rule: Convergence | None, max_iter: int) -> Iterator[Run]:
    """Do `iterate` until each run meets the rule or has had `max_iter` iterations."""
    for run in iterate([run for run in runs if run.n_iter < max_iter], problem):
        run.converged = run.meets(rule, problem.data)
        run.paused = run.n_iter >= max_iter
        yield run
