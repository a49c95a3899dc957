"""Race attempts against the solutions so far, and stop each as soon as its fate is clear."""

import math
from collections.abc import Sequence

import attrs

from mixframe.data.survey.overview import likelihood_unit
from mixframe.em.driver import iterate
from mixframe.em.search.attempt import Attempt, Stage, discount_leaders
from mixframe.em.search.losers import Prospect, shortfalls
from mixframe.em.search.plan import Plan
from mixframe.em.search.sample import Sample
from mixframe.em.search.settings import SETTINGS


@attrs.frozen
class Board:
    """The scores of the best distinct solutions, highest first, and how many places a run may race for."""

    scores: tuple[float, ...]
    places: int

    @property
    def best(self) -> float:
        return self.scores[0] if self.scores else -math.inf

    @property
    def worst_kept(self) -> float:
        """The score below which a solution would not enter the pool."""
        return self.scores[-1] if len(self.scores) == SETTINGS.pool_size else -math.inf

    def with_score(self, score: float, unit: float) -> "Board":
        """Add a score. Those within `unit` of it are the same solution."""
        others = [other for other in self.scores if abs(other - score) > unit]
        same = [other for other in self.scores if other not in others]
        return Board(tuple(sorted([*others, max([score, *same])], reverse=True)[: SETTINGS.pool_size]), self.places)

    def losers(self, racing: Sequence[Attempt]) -> set[Attempt]:
        """Return the attempts that cannot hope for a place. Rivals that are still climbing will end no lower."""
        behind = shortfalls([*(attempt.prospect for attempt in racing), *map(Prospect, self.scores)], 0, self.places)
        return {attempt for attempt, shortfall in zip(racing, behind, strict=False) if shortfall > 0}


def race(attempts: list[Attempt], plan: Plan, board: Board, pause: int, sample: Sample) -> list[Attempt]:
    """Run each attempt until it settles, is dropped or reaches iteration `pause`.

    Return them all, but for moves that were dropped too low to be of any use.
    """
    data, problem, best_before = sample.data, sample.problem(plan.owners), board.best
    unit, by_run = likelihood_unit(data), {attempt.run: attempt for attempt in attempts}
    for run in by_run:
        run.leaps.first = SETTINGS.first_leap

    for completed in iterate(list(by_run), problem, plan.convergence, min(pause, plan.max_iter)):
        losers = board.losers([a for a in attempts if a.stage is Stage.RACING and a.run.trace and not a.run.failure])
        for run in completed:
            attempt = by_run[run]
            attempt.remember_iteration()
            if run.n_iter <= SETTINGS.gain_window and not run.ended:
                continue
            if run.ended or attempt.recent_gain < SETTINGS.settled_gain * unit or run.n_iter >= SETTINGS.pauses[-1]:
                attempt.stop(Stage.SETTLED)
                if attempt.assess(data).is_sound:
                    board = board.with_score(attempt.score, unit)
            elif attempt in losers or attempt.has_collapsed(plan, data):
                attempt.stop(Stage.DROPPED)
                run.is_discarded = attempt.least_sizes is not None and attempt.score < board.worst_kept

    kept = [a if a.stage is Stage.SETTLED else a.assess(data) for a in attempts if not a.run.is_discarded]
    discount_leaders([attempt for attempt in kept if attempt.stage is not Stage.RACING], problem, best_before)
    return kept
