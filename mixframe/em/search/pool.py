"""The state of one fit's search: its starts, its best solutions, and whether to go on."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from mixframe.data.floors import DataSummary
from mixframe.data.subsample import LARGE
from mixframe.em.search.attempt import Attempt, Stage, rank
from mixframe.em.search.plan import Plan
from mixframe.em.search.race import Leaderboard, is_costly, is_hopeless
from mixframe.em.search.settings import SETTINGS


@attrs.define
class Tally:
    """The scores of the starts and of the moves that ended sound, and the number of all that were tried."""

    starts: list[float] = attrs.field(factory=list)
    moves: list[float] = attrs.field(factory=list)
    n_tried: int = 0

    def certainty(self, unit: float, most_scatter: float) -> dict[str, Any]:
        """Count those that reached the best maximum. Unless it was easy to find, the gap to the next is the scatter."""
        scores = [*self.starts, *self.moves]
        best = max(scores, default=0.0)
        lower = [score for score in scores if score <= best - unit]
        n_found = len(scores) - len(lower)
        found_by_starts = sum(score > best - unit for score in self.starts) > 1
        is_easy = found_by_starts or n_found >= max(SETTINGS.agreeing_starts, SETTINGS.easy_share * self.n_tried)
        scatter = 0.0 if is_easy or not lower else min(best - max(lower), most_scatter)
        return {"n_found": n_found, "n_tried": self.n_tried, "scatter": scatter}


@attrs.define(eq=False)
class Search:
    """`starts` has one attempt for each start, and `pool` the best distinct sound solutions, best first."""

    plan: Plan
    starts: list[Attempt]
    data: DataSummary
    tally: Tally
    pool: list[Attempt] = attrs.field(factory=list)
    n_rounds: int = 0
    n_idle_rounds: int = 0
    is_cut_short: bool = False
    """Whether it wanted more moves, but was too far behind the other fits of a comparison to get them."""
    winner: Attempt | None = None
    """Set if the winner is not simply the likeliest start, as under a prior."""

    @property
    def board(self) -> Leaderboard:
        return Leaderboard(tuple(attempt.score for attempt in self.pool))

    @property
    def racing(self) -> list[Attempt]:
        return [attempt for attempt in self.starts if attempt.is_racing(self.plan.max_iter)]

    @property
    def parents(self) -> list[Attempt]:
        """What moves start from: the pool, or if nothing is sound yet, the best of what there is."""
        return self.pool or self.ranked()[: SETTINGS.pool_size]

    def ranked(self) -> list[Attempt]:
        """Return the pool and the starts, best first."""
        return sorted((a for a in dict.fromkeys([*self.pool, *self.starts]) if not a.run.failure), key=rank)

    def admit(self, attempts: Sequence[Attempt]) -> None:
        """Count attempts that have left the race, and keep the best of them in the pool."""
        sound = [attempt for attempt in attempts if attempt.is_sound]
        (self.tally.moves if self.n_rounds else self.tally.starts).extend(attempt.score for attempt in sound)
        pool: list[Attempt] = []
        for attempt in sorted([*self.pool, *sound], key=rank):
            if len(pool) < SETTINGS.pool_size and not any(self._same_partition(attempt, other) for other in pool):
                pool.append(attempt)
        self.pool = pool

    def _same_partition(self, a: Attempt, b: Attempt) -> bool:
        return bool(np.abs(np.sort(a.run.sizes) - np.sort(b.run.sizes)).max() < self.data._likelihood_unit)

    def drop_the_hopeless(self) -> None:
        """At a pause of the race, judge the starts against those that ran in other jobs."""
        under_way = [attempt for attempt in self.racing if attempt.run.trace]
        rivals = [attempt for attempt in under_way if attempt.is_sound]
        for attempt in under_way:
            if is_hopeless(attempt, self.board, rivals, self.plan, self.data):
                attempt.stop(Stage.DROPPED)
                self.admit([attempt])

    def end_race(self) -> None:
        """Settle the starts where they stand."""
        racing = self.racing
        for attempt in racing:
            attempt.stop(Stage.SETTLED)
        self.admit(racing)

    def crown(self, winner: Attempt) -> None:
        """Make an attempt the winner, and the record of its start. The other starts stay where they are."""
        for attempt in self.starts:
            attempt.stage = Stage.SETTLED if attempt.run.ended or not self.plan.search else Stage.DROPPED
        self.starts[winner.start] = self.winner = winner

    def wants_more(self) -> bool:
        """Say whether another round of moves is worth its cost."""
        assert self.plan.search is not None
        if not self.parents or len(self.plan.known) == len(self.plan.families):
            return False
        best, effort = self.parents[0], self.plan.search.effort
        if self.n_rounds:
            is_patient = self.n_idle_rounds < self._patience(best.score) * effort
            return is_patient and self.n_rounds < SETTINGS.most_rounds * effort
        # A fit with a closed form converges at once, and one that `max_iter` cut short has no maximum to improve on.
        has_closed_form = best.run.converged and best.run.n_iter <= 2 and len(self.starts) <= 2 and len(self.pool) == 1
        cut_short = self.plan.convergence and best.run.n_iter >= self.plan.max_iter and best.stage is Stage.RACING
        return not (has_closed_form or cut_short)

    def _patience(self, best: float) -> int:
        """Return how many rounds in a row may find nothing: one, if the starts agree."""
        n_agreeing = sum(score > best - self.data._likelihood_unit for score in self.tally.starts)
        if is_costly(self.plan, self.data):
            return 1 if n_agreeing >= SETTINGS.agreeing_starts else SETTINGS.patience - 1
        return 1 if n_agreeing >= max(SETTINGS.agreeing_starts, len(self.starts) / 2) else SETTINGS.patience

    @property
    def moves_per_round(self) -> int:
        """Fewer where each costs more. On large data, a subsample has thousands of rows, which doubles the cost."""
        is_large = self.data.total_weight > LARGE * self.data.row_weight
        cost = len(self.plan.families) * len(self.data.center) * (2 if is_large else 1)
        fewest, most = SETTINGS.moves_per_round
        return min(max(SETTINGS.round_budget // cost, fewest), most)

    def prospect(self, penalty: float, margin: float) -> tuple[float, float]:
        """Return the criterion now, and the lowest that more search might plausibly give."""
        best = next((attempt for attempt in self.ranked() if attempt.is_sound), None)
        if best is None:
            return math.inf, math.inf
        now = -2 * best.score + penalty * best.run.mixture.n_parameters
        top = sorted((attempt.score for attempt in self.starts if attempt.is_sound), reverse=True)[: SETTINGS.places]
        scatter = top[0] - top[-1] if len(top) > 1 else SETTINGS.lone_start_scatter * abs(now)
        return now, now - SETTINGS.scatter_reach * scatter - margin * self.data._likelihood_unit


def contenders(searches: Sequence[Search], penalty: float | None) -> Sequence[Search]:
    """Return the fits that might yet be the best of their family, whatever its options.

    `penalty` is the criterion's cost of a parameter. Without one, nothing says which fits are behind.
    """
    if penalty is None or len(searches) < 2:
        return searches
    margin = SETTINGS.near_lead_in_a_crowd if len(searches) > SETTINGS.crowd else SETTINGS.near_lead
    kinds = [frozenset(getattr(family, "component", None) for family in search.plan.families) for search in searches]
    prospects = [search.prospect(penalty, margin) for search in searches]
    leads = dict.fromkeys(kinds, math.inf)
    for kind, (now, _) in zip(kinds, prospects, strict=True):
        leads[kind] = min(leads[kind], now)
    return [s for s, kind, (_, hope) in zip(searches, kinds, prospects, strict=True) if hope <= leads[kind]]
