"""Rank the runs of a fit, and turn them into its records."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from mixframe.components.base import Component
from mixframe.data.floors import DataSummary
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.history import Restart
from mixframe.em.m_step import EMPTY
from mixframe.em.run import Run
from mixframe.em.search.plan import Plan
from mixframe.mixture import Mixture, assemble


@attrs.frozen(eq=False)
class Outcome:
    """The record of every start of a fit, and the winner's mixture unless all failed."""

    restarts: tuple[Restart, ...]
    mixture: Mixture | None

    @classmethod
    def of(cls, plan: Plan, runs: Sequence[Run], data: DataSummary) -> "Outcome":
        best = min((run for run in runs if not run.screened), key=rank)
        if plan.has_free_order and plan.is_exchangeable:
            runs = [_heaviest_first(run, data) if run is best or run.degeneracy else run for run in runs]
        records = tuple(_record(run, run.start == best.start) for run in runs)
        return cls(records, None if best.failure else runs[best.start].mixture)


def rank(run: Run) -> tuple[bool, bool, float]:
    """Sound fits come first, then degenerate ones, then failures."""
    return (True, True, 0.0) if run.failure else (False, run.degeneracy is not None, -run.score)


def assess(run: Run, data: DataSummary) -> Run:
    """Ask the components of a run that has stopped whether they are degenerate."""
    if run.failure:
        return run
    mixture, reasons = run.mixture, []
    try:
        with blamed_on_start:
            for g, (component, n_rows) in enumerate(zip(mixture.components, run.sizes / data.row_weight, strict=True)):
                empty = n_rows < EMPTY and not component.is_noise
                if g not in mixture.known and (reason := "gets no rows" if empty else component.degeneracy(n_rows)):
                    reasons.append(f"component {g} {reason}")
    except StartError as error:
        run.failure = str(error)
    run.degeneracy = "; ".join(reasons) or None
    return run


def _record(run: Run, best: bool) -> Restart:
    if run.failure:
        return Restart(run.start, run.initializer, failure=run.failure)
    return Restart(
        run.start, run.initializer, np.array(run.trace[1:]), run.converged, run.degeneracy, None, run.screened, best
    )


def _heaviest_first(run: Run, data: DataSummary) -> Run:
    if run.failure:
        return run
    mixture = run.mixture
    rounded = np.round(mixture.weights, 9).tolist()

    def key(g: int) -> tuple[bool, float, float]:
        # Equal weights, as of two separate clusters of one size, are ordered by position.
        component, tie = mixture.components[g], rounded.count(rounded[g]) > 1
        return component.is_noise, -rounded[g], _position(component) if tie else 0.0

    order = sorted(range(len(rounded)), key=key)
    ordered = assemble(mixture.weights[order], [mixture.components[g] for g in order], (), mixture.fixed_weights)
    return assess(attrs.evolve(run, held=ordered, sizes=run.sizes[order]), data)


def _position(component: Component[Any]) -> float:
    try:
        return float(np.median(component.sample(101, np.random.default_rng(0))[:, 0]))
    except (ValueError, NotImplementedError):
        return 0.0  # The family cannot sample.
