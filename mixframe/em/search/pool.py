"""What is known of one fit between its stages: its starts, its best solutions, and whether to go on."""

import math
from collections.abc import Hashable, Sequence

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.survey.overview import DataSummary, likelihood_unit
from mixframe.em.convergence import Aitken, GainThreshold
from mixframe.em.search.attempt import Attempt, Stage, rank
from mixframe.em.search.cost import Work
from mixframe.em.search.losers import Prospect, shortfalls
from mixframe.em.search.plan import Plan
from mixframe.em.search.race import Board
from mixframe.em.search.settings import SETTINGS
from mixframe.mixture.conditioning import has_regressions


@attrs.frozen(eq=False)
class Search:
    """Each stage takes one of these and returns the next.

    Attributes
    ----------
    cost : float
        That of a pass.
    fills_gaps : bool
        Whether its jobs see the rows with their gaps filled in.
    screens : bool
        Whether its jobs' rows only stand in for the data, so that the winner must be run again on those.
    starts : tuple of Attempt
        One for each start.
    pool : tuple of Attempt
        The best distinct sound solutions, best first.
    start_scores, move_scores : tuple of float
        Those of the starts and of the moves that ended sound.
    behind : float or None
        If it wanted more moves but was too far behind other fits to get them: by how much, in log-likelihood.
    """

    plan: Plan
    data: DataSummary
    cost: float
    fills_gaps: bool
    screens: bool
    work: Work
    starts: tuple[Attempt, ...]
    pool: tuple[Attempt, ...] = ()
    start_scores: tuple[float, ...] = ()
    move_scores: tuple[float, ...] = ()
    n_moves: int = 0
    n_rounds: int = 0
    n_idle_rounds: int = 0
    behind: float | None = None

    @property
    def is_costly(self) -> bool:
        """Whether only the best solution is pursued. On large data, a long search only fits the subsample's noise."""
        return self.cost >= SETTINGS.costly or (self.screens and not self.fills_gaps)

    @property
    def board(self) -> Board:
        places = len(self.starts) if not self.plan.search else 1 if self.is_costly else SETTINGS.places
        return Board(tuple(attempt.score for attempt in self.pool), places)

    @property
    def racing(self) -> list[Attempt]:
        return [attempt for attempt in self.starts if attempt.is_racing(self.plan.max_iter)]

    def ranked(self) -> list[Attempt]:
        """Return the pool and the starts that have been run, best first."""
        return sorted(
            (a for a in dict.fromkeys([*self.pool, *self.starts]) if a.run.trace and not a.run.failure), key=rank
        )

    @property
    def parents(self) -> list[Attempt]:
        """What moves start from: the pool, or if nothing is sound yet, the best of what there is."""
        return list(self.pool) or self.ranked()[: SETTINGS.pool_size]

    def with_starts(self, attempts: Sequence[Attempt]) -> "Search":
        """Take back some starts from their jobs, and count those that have left the race."""
        starts = list(self.starts)
        for attempt in attempts:
            starts[attempt.start] = attempt
        ended = [a for a in attempts if not a.is_racing(self.plan.max_iter) and a.is_sound]
        scores = (*self.start_scores, *(attempt.score for attempt in ended))
        return attrs.evolve(self, starts=tuple(starts), pool=self._pool_with(ended), start_scores=scores)

    def with_rounds(self, moves: Sequence[Attempt]) -> "Search":
        """Count the rounds that were due, of whose moves these ended sound."""
        pool, to_beat = self._pool_with(moves), self.board.best + SETTINGS.real_gain * likelihood_unit(self.data)
        return attrs.evolve(
            self,
            pool=pool,
            move_scores=(*self.move_scores, *(attempt.score for attempt in moves)),
            n_moves=self.n_moves + self.rounds_due * self.moves_per_round,
            n_rounds=self.n_rounds + self.rounds_due,
            n_idle_rounds=0 if pool and pool[0].score > to_beat else self.n_idle_rounds + self.rounds_due,
        )

    def _pool_with(self, sound: Sequence[Attempt]) -> tuple[Attempt, ...]:
        """Two solutions are the same if their components have the same sizes."""
        pool: dict[Attempt, Array] = {}
        for attempt in sorted([*self.pool, *sound], key=rank):
            sizes = np.sort(attempt.run.sizes)
            if all(np.abs(sizes - other).max() >= likelihood_unit(self.data) for other in pool.values()):
                pool[attempt] = sizes
            if len(pool) == SETTINGS.pool_size:
                break
        return tuple(pool)

    def wants_more(self) -> bool:
        """Say whether another round of moves is worth its cost."""
        if not self.plan.search or not self.parents or len(self.plan.known) == len(self.plan.families):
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

    @property
    def rounds_due(self) -> int:
        """After an idle round, all that patience allows are raced as one. They then share their last slow passes."""
        if not self.n_idle_rounds or self.is_costly or self.plan.search is None:
            return 1
        left = self._patience(self.parents[0].score) * self.plan.search.effort - self.n_idle_rounds
        return int(np.clip(left, 1, SETTINGS.patience))

    def _patience(self, best: float) -> int:
        """Return how many rounds in a row may find nothing."""
        near_best = best - likelihood_unit(self.data)
        n_agreeing = sum(score > near_best for score in self.start_scores)
        if self.is_costly:
            return 1 if n_agreeing >= SETTINGS.places else SETTINGS.patience - 1
        # Each level or range of a covariate can be dealt out anew, so regressions have maxima that no start is near.
        is_enough = n_agreeing >= max(SETTINGS.places, len(self.starts) / 2)
        if is_enough and not has_regressions(self.parents[0].run.mixture):
            return 1
        n_found = n_agreeing + sum(score > near_best for score in self.move_scores)
        is_rare = n_found < SETTINGS.rare_share * (len(self.starts) + self.n_moves)
        return SETTINGS.patience + is_rare

    @property
    def _shows_one_maximum(self) -> bool:
        """Whether every start and move so far has ended sound, and at the same height."""
        scores = [*self.start_scores, *self.move_scores]
        return len(scores) == len(self.starts) + self.n_moves and np.ptp(scores) < likelihood_unit(self.data)

    @property
    def moves_per_round(self) -> int:
        """Fewer where each costs more, and the fewest for each component while there is no sign of a second maximum."""
        fewest, most = SETTINGS.moves_per_round
        if not self.n_rounds and self._shows_one_maximum:
            most = min(fewest * len(self.plan.families), most)
        return min(max(int(SETTINGS.round_budget / self.cost), fewest), most)

    @property
    def last_plan(self) -> Plan:
        """The plan for its winner. If it is far behind other fits, a loose rule takes the place of the default one."""
        if self.behind is None or self.plan.convergence != Aitken():
            return self.plan
        least, share = SETTINGS.loose_gain
        rule = GainThreshold(least * likelihood_unit(self.data) + share * self.behind, patience=SETTINGS.gain_window)
        return attrs.evolve(self.plan, convergence=rule)

    def prospect(self, penalty: float) -> Prospect:
        """Moves may gain twice the scatter of the leading starts. A single start shows none, and may gain anything."""
        best = next((attempt for attempt in self.ranked() if attempt.is_sound), None)
        if best is None:
            return Prospect(-math.inf)
        top = sorted((a.score for a in self.starts if a.is_sound), reverse=True)[: SETTINGS.places] or [best.score]
        hope = 2 * (top[0] - top[-1]) if len(self.starts) > 1 else math.inf
        return Prospect(best.score - penalty / 2 * best.run.mixture.n_parameters, hope)


def shortfalls_of(searches: Sequence[Search], penalty: float | None) -> list[float]:
    """Return how far each fit is from being the best of its family, whatever its options and size.

    `penalty` is the criterion's cost of a parameter. Without one, nothing says which fits are behind.
    """
    behind = [0.0] * len(searches)
    if penalty is None or len(searches) < 2:
        return behind
    margin = SETTINGS.near_lead * min(SETTINGS.crowd / len(searches), 1) * likelihood_unit(searches[0].data)
    rivals: dict[Hashable, list[int]] = {}
    for k, search in enumerate(searches):
        if search.plan.search:
            kinds = frozenset(getattr(family, "component", None) for family in search.plan.families)
            rivals.setdefault((kinds, search.fills_gaps), []).append(k)
    for own in rivals.values():
        if math.isfinite(max(prospects := [searches[k].prospect(penalty) for k in own]).score):
            for k, shortfall in zip(own, shortfalls(prospects, margin), strict=True):
                behind[k] = shortfall
    return behind
