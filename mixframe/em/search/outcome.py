"""Rank the runs of a fit, and turn them into its records."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from mixframe.data.floors import DataSummary
from mixframe.em.cells import overcount
from mixframe.em.e_pass import Problem
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.history import Restart
from mixframe.em.m_step import EMPTY
from mixframe.em.run import Run
from mixframe.em.search.plan import Plan
from mixframe.mixture import Mixture, assemble
from mixframe.protocol.base import Component

_MOST_REASONS = 3


@attrs.define
class Tries:
    """The scores of the starts and of the moves that ended sound, and the number of all that were tried."""

    starts: list[float] = attrs.field(factory=list)
    moves: list[float] = attrs.field(factory=list)
    count: int = 0

    def certainty(self, unit: float, most_scatter: float) -> dict[str, Any]:
        """Count those that reached the best maximum. Unless it was easy to find, the gap to the next is the scatter."""
        best = max([*self.starts, *self.moves], default=0.0)
        lower = [score for score in (*self.starts, *self.moves) if score <= best - unit]
        n_found = len(self.starts) + len(self.moves) - len(lower)
        easy = sum(score > best - unit for score in self.starts) >= 2 or n_found >= max(3, self.count / 5)
        scatter = 0.0 if easy or not lower else min(best - max(lower), most_scatter)
        return {"n_found": n_found, "n_tried": self.count, "scatter": scatter}


@attrs.frozen(eq=False)
class Outcome:
    """The record of every start of a fit, and the winner's mixture unless all failed."""

    restarts: tuple[Restart, ...]
    mixture: Mixture | None

    @classmethod
    def of(cls, plan: Plan, runs: Sequence[Run], data: DataSummary, tries: Tries) -> "Outcome":
        best = min((run for run in runs if not run.screened), key=lambda run: (*rank(run)[:2], run.dropped, rank(run)))
        if plan.has_free_order and plan.is_exchangeable:
            runs = [_heaviest_first(run, data) if run is best or run.degeneracy else run for run in runs]
        records = [_record(run) for run in runs]
        if best.failure:
            return cls(tuple(records), None)
        # A far lower maximum is another kind of solution, and runs of fixed length end at no maximum at all.
        most_scatter = (3 + 0.1 * best.mixture.n_parameters) * data._likelihood_unit if plan.convergence else 0.0
        records[best.start] = attrs.evolve(
            records[best.start], best=True, **tries.certainty(data._likelihood_unit, most_scatter)
        )
        return cls(tuple(records), runs[best.start].mixture)


def discount_leaders(runs: Sequence[Run], problem: Problem, to_beat: float = -np.inf) -> None:
    """Find the discount of each sound run that could rank first.

    A smooth fit overcounts a little for each parameter too. That is let pass, so that it never
    reorders honest fits.
    """
    for run in sorted((run for run in runs if run.is_sound), key=lambda run: -run.trace[-1]):
        if run.discount is None and run.trace[-1] > to_beat:
            allowance = (2 + 0.1 * run.mixture.n_parameters) * problem.data._likelihood_unit
            run.discount = max(overcount(run.mixture, problem) - allowance, 0.0)
        to_beat = max(to_beat, run.score)


def rank(run: Run) -> tuple[bool, bool, float]:
    """Sound fits come first, then degenerate ones, then failures. Rounding errors do not break a tie."""
    return (True, True, 0.0) if run.failure else (False, run.degeneracy is not None, -float(f"{run.score:.11g}"))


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
    more = [f"and {len(reasons) - _MOST_REASONS} more"] if len(reasons) > _MOST_REASONS else []
    run.degeneracy = "; ".join(reasons[:_MOST_REASONS] + more) or None
    return run


def _record(run: Run) -> Restart:
    if run.failure:
        return Restart(run.start, run.initializer, failure=run.failure)
    names = "converged", "degeneracy", "screened", "dropped", "n_moves"
    return Restart(run.start, run.initializer, np.array(run.trace[1:]), **{name: getattr(run, name) for name in names})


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
