"""Race runs against the solutions so far, and stop each as soon as its fate is clear."""

import math
from collections.abc import Sequence

import attrs

from mixframe.data.floors import DataSummary
from mixframe.em.driver import converge
from mixframe.em.e_pass import Problem
from mixframe.em.run import Run
from mixframe.em.search.outcome import assess, discount_leaders
from mixframe.em.search.plan import Plan

_WINDOW = 3
_SETTLED = 0.1
"""A run stops when its last few iterations have together gained less than this."""
_HOPE = 8
"""A run is dropped when this many times that gain would not reach the bar."""
_LONGEST = 80
_PLACES = 3
_COSTLY = 100
_FIRST_LEAP = 12


@attrs.frozen
class Field:
    """The scores of the best distinct solutions, highest first."""

    scores: tuple[float, ...] = ()

    @property
    def best(self) -> float:
        return self.scores[0] if self.scores else -math.inf

    def joined_by(self, score: float, unit: float) -> "Field":
        others = [other for other in self.scores if abs(other - score) > unit]
        near = [other for other in self.scores if other not in others]
        return Field(tuple(sorted([*others, max([score, *near])], reverse=True)[:_PLACES]))


def is_costly(plan: Plan, data: DataSummary) -> bool:
    """Say whether there are so many components or columns that only the leader is worth pursuing."""
    return len(plan.families) * len(data.center) >= _COSTLY


def race(runs: Sequence[Run], plan: Plan, problem: Problem, field: Field, limit: int = _LONGEST) -> None:
    """Run until each has settled, has been dropped or has had `limit` iterations."""
    unit = problem.data._likelihood_unit
    for run in runs:
        run.leaps.first = _FIRST_LEAP
    for run in converge(runs, problem, plan.convergence, min(limit, plan.max_iter)):
        if run.history is not None:
            run.history.append(run.mixture)
        if run.n_iter <= _WINDOW and not run.ended:
            continue
        starved = run.least_sizes is not None and (run.sizes < run.least_sizes / 2).any()
        if run.ended or _recent_gain(run) < _SETTLED * unit or run.n_iter >= _LONGEST:
            run.paused = run.settled = True
            if assess(run, problem.data).is_sound:
                field = field.joined_by(run.score, unit)
        elif starved or has_collapsed(run, plan, problem.data) or is_hopeless(run, field, runs, plan, problem.data):
            run.paused = run.settled = run.dropped = True
    for run in runs:
        if run.dropped or not run.settled:
            assess(run, problem.data)


def has_collapsed(run: Run, plan: Plan, data: DataSummary) -> bool:
    """Say whether a run has shrunk a component until it is degenerate. It would seldom recover."""
    few = 3 if plan.by_column else len(data.center) + 2
    return run.n_iter % 2 == 0 and run.sizes.min() < few * data.row_weight and not assess(run, data).is_sound


def _recent_gain(run: Run) -> float:
    return run.trace[-1] - run.trace[max(run.n_iter - _WINDOW, 0)]


def is_hopeless(run: Run, field: Field, rivals: Sequence[Run], plan: Plan, data: DataSummary) -> bool:
    """Say whether a run is out of the places. Rivals that are still climbing will end no lower than they are."""
    hope = run.trace[-1] + _HOPE * _recent_gain(run)
    climbing = [rival.trace[-1] for rival in rivals if not (rival.settled or rival.failure)]
    return sum(score > hope for score in (*field.scores, *climbing)) >= (1 if is_costly(plan, data) else _PLACES)


def race_and_weigh(runs: list[Run], plan: Plan, problem: Problem, field: Field, limit: int = _LONGEST) -> list[Run]:
    """Race, and check by the cell likelihood those that would take the lead."""
    race(runs, plan, problem, field, limit)
    discount_leaders([run for run in runs if run.settled], problem, field.best)
    return runs
