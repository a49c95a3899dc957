"""A run of EM with what the search knows of it: where it came from, and whether it can be trusted."""

import math
from collections.abc import Iterator, Sequence
from enum import Enum, auto

import attrs

from mixframe.basics.aliases import Array
from mixframe.data.survey.overview import DataSummary
from mixframe.em.cells import overcount, spike_discount
from mixframe.em.e_pass import Problem
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.history import Iteration
from mixframe.em.leaps import Leaps
from mixframe.em.m_step import EMPTY
from mixframe.em.run import Run
from mixframe.em.search.losers import Prospect
from mixframe.em.search.plan import Plan
from mixframe.em.search.settings import SETTINGS
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import footing_of

_MOST_REASONS = 3


class Stage(Enum):
    """How far the race has taken an attempt."""

    RACING = auto()
    SETTLED = auto()
    """Its height is known well enough to rank it."""
    DROPPED = auto()
    """It was stopped before it converged, because others were better."""


@attrs.define(eq=False)
class Attempt:
    """A start, or a move that descends from one.

    Attributes
    ----------
    start, initializer, n_moves, degeneracy
        As in `Restart`, whose `index` is `start`.
    least_sizes : ndarray of shape (G,) or None
        For a move, the sizes below which it is refused.
    discount : float or None
        How much of the log-likelihood comes from spikes on recorded values, once that is known.
    log_prior : float or None
        Under a prior, what the imaginary rows add to the trace.
    repaired : tuple of int
        The components that alone were given imaginary rows.
    history : list of Mixture or None
        The mixture after each iteration, if a callback is waiting for them.
    """

    run: Run
    start: int = 0
    initializer: str = ""
    n_moves: int = 0
    least_sizes: Array | None = None
    stage: Stage = Stage.RACING
    degeneracy: str | None = None
    discount: float | None = None
    log_prior: float | None = None
    repaired: tuple[int, ...] = ()
    history: list[Mixture] | None = None

    @property
    def score(self) -> float:
        """What attempts are ranked by."""
        return self.run.trace[-1] - (self.discount or 0.0) - (self.log_prior or 0.0)

    @property
    def recent_gain(self) -> float:
        trace = self.run.trace
        return trace[-1] - trace[max(len(trace) - 1 - SETTINGS.gain_window, 0)]

    @property
    def prospect(self) -> Prospect:
        return Prospect(self.score, SETTINGS.hope * self.recent_gain)

    @property
    def is_sound(self) -> bool:
        if self.run.failure or self.degeneracy:
            return False
        return self.least_sizes is None or bool((self.run.sizes >= self.least_sizes).all())

    @property
    def dropped(self) -> bool:
        return self.stage is Stage.DROPPED

    def is_racing(self, max_iter: int) -> bool:
        return self.stage is Stage.RACING and not self.run.failure and self.run.n_iter < max_iter

    def stop(self, stage: Stage) -> None:
        self.stage, self.run.paused = stage, True

    def resumed(self) -> "Attempt":
        """Return a copy that can be run to its end without changing this one."""
        history = None if self.history is None else list(self.history)
        return attrs.evolve(self, run=self.run.copy(), stage=Stage.SETTLED, history=history)

    def restarted(self) -> "Attempt":
        """Return a new attempt from the present mixture, as for other rows."""
        run = self.run
        if not run.failure:
            run = Run(run.mixture, needs_tie=run.needs_tie, leaps=Leaps(first=run.leaps.first))
        return Attempt(run, self.start, self.initializer, self.n_moves, self.least_sizes)

    def descend_from(self, parent: "Attempt", max_iter: int) -> None:
        """Make the result of a move one more entry in the trace of the attempt that it came from."""
        run, reached = self.run, self.run.trace[-1]
        earlier = [value for value in parent.run.trace[1:max_iter] if value <= reached]
        run.trace = [min(parent.run.trace[0], reached), *earlier, reached]
        run.leaps = Leaps(first=run.leaps.first)
        self.start, self.initializer, self.n_moves = parent.start, parent.initializer, parent.n_moves + 1
        self.history = None if parent.history is None else [*parent.history[: len(earlier)], run.mixture]

    def remember_iteration(self) -> None:
        if self.history is not None:
            self.history.append(self.run.mixture)

    def remembered(self) -> Iterator[Iteration]:
        """Yield the iterations in its history."""
        for k, mixture in enumerate(() if self.run.failure else self.history or (), 1):
            yield Iteration(self.start, k, mixture, self.run.trace[k])

    def has_collapsed(self, plan: Plan, data: DataSummary) -> bool:
        """Say whether a component has shrunk until it is degenerate. It would seldom recover."""
        # Asking the components is dear, so it is done only for small ones, and in every other iteration.
        run, few_rows = self.run, 3 if plan.by_column else len(data.center) + 2
        is_due = run.n_iter % 2 == 0 and min(run.sizes.tolist()) < few_rows * data.row_weight
        return is_due and not self.assess(data).is_sound

    def assess(self, data: DataSummary) -> "Attempt":
        """Ask the components whether they are degenerate, and return the attempt."""
        if self.run.failure:
            return self
        try:
            with blamed_on_start:
                n_rows = self.run.sizes / data.row_weight
                with_prior = self.repaired if self.log_prior is None else range(len(n_rows))
                reasons = list(_degeneracies(self.run.mixture, n_rows, with_prior))
        except StartError as error:
            self.run.failure, reasons = str(error), []
        more = [f"and {len(reasons) - _MOST_REASONS} more"] if len(reasons) > _MOST_REASONS else []
        self.degeneracy = "; ".join(reasons[:_MOST_REASONS] + more) or None
        return self


def _degeneracies(mixture: Mixture, n_rows: Array, with_prior: Sequence[int]) -> Iterator[str]:
    for g, component in enumerate(mixture.components):
        if g in mixture.known:
            continue
        if n_rows[g] < EMPTY and not component.is_noise:
            yield f"component {g} gets no rows"
        # A prior fixes the scale however few the rows, but a few tied rows can still make a spike.
        elif reason := component.degeneracy(
            max(n_rows[g], footing_of(component).ample_rows - 1) if g in with_prior else n_rows[g]
        ):
            yield f"component {g} {reason}"


def rank(attempt: Attempt) -> tuple[bool, bool, float]:
    """Sound fits come first, then degenerate ones, then failures. Rounding errors do not break a tie."""
    if attempt.run.failure:
        return True, True, 0.0
    return False, attempt.degeneracy is not None, -float(f"{attempt.score:.11g}")


def discount_leaders(attempts: Sequence[Attempt], problem: Problem, to_beat: float = -math.inf) -> None:
    """Find the discount of each sound attempt that could rank first. An honest fit gets none."""
    for attempt in sorted((a for a in attempts if a.is_sound), key=lambda a: -a.run.trace[-1]):
        if attempt.discount is None and attempt.run.trace[-1] > to_beat:
            mixture = attempt.run.mixture
            attempt.discount = spike_discount(overcount(mixture, problem), mixture, problem.data)
        to_beat = max(to_beat, attempt.score)
