"""The EM loop, for one run or for several in step."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mixframe.data.rows.passes import pass_context
from mixframe.em.backtracking import Verdict
from mixframe.em.convergence import Convergence
from mixframe.em.e_pass import Problem, Totals, e_pass, impossible_rows
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.leaps import with_leaps
from mixframe.em.m_step import m_step
from mixframe.em.run import Run
from mixframe.mixture.batch import Batch
from mixframe.protocol.leading_axes import choose, pick


def _loop(runs: list[Run], problem: Problem, rule: Convergence | None, max_iter: float) -> Iterator[list[Run]]:
    """EM. Each run has one mixture in `batch`, and its log-likelihood and statistics in `totals`."""
    batch, totals = _first_pass(runs, problem)

    while True:
        runs, batch, totals = _active(runs, batch, totals)
        if not runs:
            return

        # M-step: the update from the statistics, or a leap beyond it where one is due.
        updates = m_step(batch, totals, np.array([run.step.length for run in runs]), problem)
        proposals = with_leaps(updates, [run.leaps for run in runs])

        # E-step: one pass over the rows gives the proposals' log-likelihoods, and the next statistics.
        proposed = e_pass(proposals, problem)

        # A proposal that loses likelihood is refused, and its run tries a shorter step.
        verdicts = [run.judge(value, problem.total_weight) for run, value in zip(runs, proposed.values, strict=True)]
        accepted = np.array([verdict is Verdict.ACCEPT for verdict in verdicts])
        batch, totals = choose(accepted, [proposals, proposed], [batch, totals])

        completed = []
        for m, (run, value) in enumerate(zip(runs, totals.values, strict=True)):
            if verdicts[m] is not Verdict.RETRY and not run.failure:
                run.record(batch, updates, m, value, totals.sizes[m])
                run.converged = run.meets(rule, problem.total_weight)
                run.paused = run.n_iter >= max_iter
                completed.append(run)
        yield completed


def iterate(
    runs: Sequence[Run], problem: Problem, rule: Convergence | None = None, max_iter: float = math.inf
) -> Iterator[list[Run]]:
    """Improve mixtures of one make-up. After each pass, yield the runs that have completed an iteration.

    A run goes on until it meets the rule, has had `max_iter` iterations, or the caller pauses it.
    A failure is recorded in its run, and the others go on.
    """
    runs = [run for run in runs if not run.ended and run.n_iter < max_iter]
    for run in runs:
        run.paused = False
    # The loop has NumPy settings of its own, which the caller's code between iterations must not see.
    context, loop = pass_context(), _loop(runs, problem, rule, max_iter)
    try:
        while runs and (completed := context.run(next, loop, None)) is not None:
            if completed:
                yield completed
    except StartError as error:
        suspects = [run for run in runs if run.is_active]
        if len(suspects) == 1:
            suspects[0].failure = str(error)
        else:
            # The error does not say whose it is, so each run goes on alone.
            for run in suspects:
                yield from iterate([run], problem, rule, max_iter)


def _first_pass(runs: list[Run], problem: Problem) -> tuple[Batch, Totals]:
    with blamed_on_start:
        batch = Batch.of([run.mixture for run in runs])
        if any(run.needs_tie for run in runs):
            batch = batch.tied()
    totals = e_pass(batch, problem)
    for m, (run, value) in enumerate(zip(runs, totals.values, strict=True)):
        run.sizes = totals.sizes[m]
        if run.needs_tie:
            run.needs_tie = False
            run.move_to(batch, m)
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


def _active(runs: list[Run], batch: Batch, totals: Totals) -> tuple[list[Run], Batch, Totals]:
    """Take the runs that have ended or paused out of the batch."""
    active = [m for m, run in enumerate(runs) if run.is_active]
    if len(active) == len(runs):
        return runs, batch, totals
    for run in runs:
        if not run.is_active and not run.is_discarded:
            run.leave_batch()
    if active:
        batch, totals = pick([batch, totals], active)
    return [runs[m] for m in active], batch, totals
