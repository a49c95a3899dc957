"""Race attempts against the solutions so far, and stop each as soon as its fate is clear."""

import math
from collections.abc import Sequence

import attrs

from mixframe.data.survey.overview import DataSummary, likelihood_unit
from mixframe.em.driver import iterate
from mixframe.em.search.attempt import Attempt, Stage, discount_leaders
from mixframe.em.search.cost import is_costly
from mixframe.em.search.plan import Plan
from mixframe.em.search.settings import SETTINGS
from mixframe.em.search.starts import Sample


@attrs.frozen
class Leaderboard:
    """The scores of the best distinct solutions, highest first."""

    scores: tuple[float, ...] = ()

    @property
    def best(self) -> float:
        return self.scores[0] if self.scores else -math.inf

    def with_score(self, score: float, unit: float) -> "Leaderboard":
        """Add a score. Those within `unit` of it are the same solution."""
        others = [other for other in self.scores if abs(other - score) > unit]
        same = [other for other in self.scores if other not in others]
        return Leaderboard(tuple(sorted([*others, max([score, *same])], reverse=True)[: SETTINGS.places]))


def race(attempts: list[Attempt], plan: Plan, board: Leaderboard, pause: int, sample: Sample) -> list[Attempt]:
    """Run each attempt until it settles, is dropped or reaches iteration `pause`, and return them all."""
    data, problem, best_before = sample.data, sample.problem(plan.owners), board.best
    by_run = {attempt.run: attempt for attempt in attempts}
    for run in by_run:
        run.leaps.first = SETTINGS.first_leap
    for run in iterate(list(by_run), problem, plan.convergence, min(pause, plan.max_iter)):
        attempt = by_run[run]
        attempt.remember_iteration()
        if run.n_iter <= SETTINGS.gain_window and not run.ended:
            continue
        is_level = attempt.recent_gain < SETTINGS.settled_gain * likelihood_unit(data)
        if run.ended or is_level or run.n_iter >= SETTINGS.pauses[-1]:
            attempt.stop(Stage.SETTLED)
            if attempt.assess(data).is_sound:
                board = board.with_score(attempt.score, likelihood_unit(data))
        elif has_collapsed(attempt, plan, data) or is_hopeless(attempt, board, attempts, plan, data):
            attempt.stop(Stage.DROPPED)
    for attempt in attempts:
        if attempt.stage is not Stage.SETTLED:
            attempt.assess(data)
    discount_leaders([attempt for attempt in attempts if attempt.stage is not Stage.RACING], problem, best_before)
    return attempts


def has_collapsed(attempt: Attempt, plan: Plan, data: DataSummary) -> bool:
    """Say whether a component has shrunk until it is degenerate. It would seldom recover."""
    # Asking the components is dear, so it is done only for small ones, and in every other iteration.
    run, few_rows = attempt.run, 3 if plan.by_column else len(data.center) + 2
    return run.n_iter % 2 == 0 and run.sizes.min() < few_rows * data.row_weight and not attempt.assess(data).is_sound


def is_hopeless(attempt: Attempt, board: Leaderboard, rivals: Sequence[Attempt], plan: Plan, data: DataSummary) -> bool:
    """Say whether an attempt is out of the places. Rivals that are still climbing will end no lower than they are."""
    hope = attempt.hope
    climbing = [rival.run.trace[-1] for rival in rivals if rival.stage is Stage.RACING and not rival.run.failure]
    n_ahead = sum(score > hope for score in (*board.scores, *climbing))
    return n_ahead >= (1 if is_costly(plan, data) else SETTINGS.places)
