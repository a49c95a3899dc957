"""A run of EM with what the search knows of it: where it came from, and whether it can be trusted."""

import math
from collections.abc import Iterator, Sequence
from enum import Enum, auto

import attrs

from mixframe.basics.aliases import Array
from mixframe.data.survey.overview import DataSummary, likelihood_unit
from mixframe.em.cells import overcount
from mixframe.em.e_pass import Problem
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.history import Iteration
from mixframe.em.leaps import Leaps
from mixframe.em.m_step import EMPTY
from mixframe.em.run import Run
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
    start, initializer, n_moves, screened, degeneracy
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
        The mixture after each iteration, if a callback is waiting for them. It has seen the first `n_reported`.
    """

    run: Run
    start: int = 0
    initializer: str = ""
    n_moves: int = 0
    least_sizes: Array | None = None
    stage: Stage = Stage.RACING
    screened: bool = False
    degeneracy: str | None = None
    discount: float | None = None
    log_prior: float | None = None
    repaired: tuple[int, ...] = ()
    history: list[Mixture] | None = None
    n_reported: int = 0

    @property
    def score(self) -> float:
        """What attempts are ranked by."""
        return self.run.trace[-1] - (self.discount or 0.0) - (self.log_prior or 0.0)

    @property
    def recent_gain(self) -> float:
        trace = self.run.trace
        return trace[-1] - trace[max(self.run.n_iter - SETTINGS.gain_window, 0)]

    @property
    def hope(self) -> float:
        """About the highest score that it may yet reach."""
        return self.score + SETTINGS.hope * self.recent_gain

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
        run = self.run if self.run.failure else Run(self.run.mixture, leaps=Leaps(first=self.run.leaps.first))
        return Attempt(run, self.start, self.initializer, self.n_moves, self.least_sizes)

    def descend_from(self, parent: "Attempt", max_iter: int) -> None:
        """Make the result of a move one more entry in the trace of the attempt that it came from."""
        run, reached = self.run, self.run.trace[-1]
        earlier = [value for value in parent.run.trace[1:max_iter] if value <= reached]
        run.trace = [min(parent.run.trace[0], reached), *earlier, reached]
        run.leaps = Leaps(first=run.leaps.first)
        self.start, self.initializer, self.n_moves = parent.start, parent.initializer, parent.n_moves + 1
        self.history = None if parent.history is None else [*parent.history[: len(earlier)], run.mixture]
        self.n_reported = min(parent.n_reported, len(earlier))

    def remember_iteration(self) -> None:
        if self.history is not None:
            self.history.append(self.run.mixture)

    def unreported(self) -> Iterator[Iteration]:
        """Yield the iterations that the callback has not yet seen, and count them as seen."""
        while self.history and not self.run.failure and self.n_reported < len(self.history):
            self.n_reported = k = self.n_reported + 1
            yield Iteration(self.start, k, self.history[k - 1], self.run.trace[k])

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
    constant, per_parameter = SETTINGS.honest_overcount
    for attempt in sorted((a for a in attempts if a.is_sound), key=lambda a: -a.run.trace[-1]):
        if attempt.discount is None and attempt.run.trace[-1] > to_beat:
            mixture = attempt.run.mixture
            allowance = (constant + per_parameter * mixture.n_parameters) * likelihood_unit(problem.data)
            attempt.discount = max(overcount(mixture, problem) - allowance, 0.0)
        to_beat = max(to_beat, attempt.score)
