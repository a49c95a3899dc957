"""The state of one fit's search: its starts, its best solutions, and whether to go on."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from mixframe.data.survey.overview import DataSummary, likelihood_unit
from mixframe.em.convergence import Aitken, Convergence, GainThreshold
from mixframe.em.search.attempt import Attempt, Stage, rank
from mixframe.em.search.cost import Work, is_costly, pass_cost
from mixframe.em.search.plan import Plan
from mixframe.em.search.race import Leaderboard, is_hopeless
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
    work: Work = attrs.field(factory=Work)
    """The progress that its jobs have yet to make."""
    pool: list[Attempt] = attrs.field(factory=list)
    set_aside: list[Attempt] = attrs.field(factory=list)
    """The starts that ended degenerate, which a move may since have replaced in `starts`."""
    n_rounds: int = 0
    n_idle_rounds: int = 0
    behind: float | None = None
    """If it wanted more moves but was too far behind its rivals to get them: by how much, in log-likelihood."""
    winner: Attempt | None = None
    """Set if the winner is not simply the likeliest start, as under a prior."""
    stray_rows: tuple[int, ...] = ()

    @property
    def best(self) -> Attempt:
        """The winner of a search that has finished on all rows."""
        return self.winner or min((attempt for attempt in self.starts if not attempt.screened), key=_finished_first)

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
        self.set_aside += [attempt for attempt in attempts if attempt.degeneracy]
        (self.tally.moves if self.n_rounds else self.tally.starts).extend(attempt.score for attempt in sound)
        pool: list[Attempt] = []
        for attempt in sorted([*self.pool, *sound], key=rank):
            if len(pool) < SETTINGS.pool_size and not any(self._same_partition(attempt, other) for other in pool):
                pool.append(attempt)
        self.pool = pool

    def _same_partition(self, a: Attempt, b: Attempt) -> bool:
        return bool(np.abs(np.sort(a.run.sizes) - np.sort(b.run.sizes)).max() < likelihood_unit(self.data))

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
        if self.n_rounds == 1 and self._shows_one_maximum:
            return effort > 1
        if self.n_rounds:
            is_patient = self.n_idle_rounds < self._patience(best.score) * effort
            return is_patient and self.n_rounds < SETTINGS.most_rounds * effort
        # A fit with a closed form converges at once, and one that `max_iter` cut short has no maximum to improve on.
        has_closed_form = best.run.converged and best.run.n_iter <= 2 and len(self.starts) <= 2 and len(self.pool) == 1
        cut_short = self.plan.convergence and best.run.n_iter >= self.plan.max_iter and best.stage is Stage.RACING
        return not (has_closed_form or cut_short)

    def _patience(self, best: float) -> int:
        """Return how many rounds in a row may find nothing: one, if the starts agree."""
        n_agreeing = sum(score > best - likelihood_unit(self.data) for score in self.tally.starts)
        if is_costly(self.plan, self.data):
            return 1 if n_agreeing >= SETTINGS.agreeing_starts else SETTINGS.patience_if_costly
        return 1 if n_agreeing >= max(SETTINGS.agreeing_starts, len(self.starts) / 2) else SETTINGS.patience

    @property
    def _shows_one_maximum(self) -> bool:
        """Whether every start and move so far has ended sound, and at the same height."""
        scores = [*self.tally.starts, *self.tally.moves]
        return len(scores) == self.tally.n_tried and max(scores) - min(scores) < likelihood_unit(self.data)

    @property
    def moves_per_round(self) -> int:
        """Fewer where each costs more, and only a few while there is no sign of a second maximum."""
        fewest, most = SETTINGS.moves_per_round
        if not self.n_rounds and self._shows_one_maximum:
            most = min(SETTINGS.probe * len(self.plan.families), most)
        return min(max(int(SETTINGS.round_budget / pass_cost(self.plan, self.data)), fewest), most)

    @property
    def convergence(self) -> Convergence | None:
        """The rule for its winner: the plan's, or in place of the default one a looser rule if it is far behind."""
        if self.behind is None or self.plan.convergence != Aitken():
            return self.plan.convergence
        least, share = SETTINGS.loose_gain
        return GainThreshold(least * likelihood_unit(self.data) + share * self.behind, patience=SETTINGS.gain_window)

    def final_plan(self) -> Plan:
        """Return the plan for a job that takes the winner to its end."""
        return attrs.evolve(self.plan.for_jobs(), convergence=self.convergence)

    def prospect(self, penalty: float, margin: float) -> tuple[float, float]:
        """Return the criterion now, and the lowest that more search might plausibly give."""
        best = next((attempt for attempt in self.ranked() if attempt.is_sound), None)
        if best is None:
            return math.inf, math.inf
        now = -2 * best.score + penalty * best.run.mixture.n_parameters
        top = sorted((attempt.score for attempt in self.starts if attempt.is_sound), reverse=True)[: SETTINGS.places]
        scatter = top[0] - top[-1] if len(top) > 1 else SETTINGS.lone_start_scatter * abs(now)
        return now, now - SETTINGS.scatter_reach * scatter - margin * likelihood_unit(self.data)


def _finished_first(attempt: Attempt) -> tuple[bool, bool, bool, float]:
    failed, degenerate, cost = rank(attempt)
    return failed, degenerate, attempt.dropped, cost


def contenders(searches: Sequence[Search], penalty: float | None) -> Sequence[Search]:
    """Return the fits that might yet be the best of their family, whatever its options.

    `penalty` is the criterion's cost of a parameter. Without one, nothing says which fits are behind.
    """
    return [search for search, gap in zip(searches, gaps_to_the_lead(searches, penalty), strict=True) if gap <= 0]


def gaps_to_the_lead(searches: Sequence[Search], penalty: float | None) -> list[float]:
    """Return how far the best that each fit can hope for is behind its family's leader, in log-likelihood."""
    if penalty is None or len(searches) < 2:
        return [0.0] * len(searches)
    margin = SETTINGS.near_lead_in_a_crowd if len(searches) > SETTINGS.crowd else SETTINGS.near_lead
    kinds = [frozenset(getattr(family, "component", None) for family in search.plan.families) for search in searches]
    prospects = [search.prospect(penalty, margin) for search in searches]
    leads = dict.fromkeys(kinds, math.inf)
    for kind, (now, _) in zip(kinds, prospects, strict=True):
        leads[kind] = min(leads[kind], now)
    return [
        (hope - leads[kind]) / 2 if hope > leads[kind] else 0.0
        for kind, (_, hope) in zip(kinds, prospects, strict=True)
    ]
