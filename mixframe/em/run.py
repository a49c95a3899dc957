"""The state of one run of EM."""

import copy
import math

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.em.backtracking import Backtracking, Verdict, rounding_error
from mixframe.em.convergence import Aitken, Convergence, is_level
from mixframe.em.leaps import Leaps
from mixframe.mixture.batch import Batch
from mixframe.mixture.finite import Mixture, mixture_in
from mixframe.protocol.base import footing_of

_CREEP = 100
"""EM moves a hard edge so slowly that Aitken's rule misses the climb. In this many iterations, leaps show it."""


@attrs.define(eq=False)
class Run:
    """A run that can be paused, sent to another process and resumed, with the same result.

    Attributes
    ----------
    trace : list of float
        The log-likelihood of the start, and then after each iteration.
    sizes : ndarray of shape (G,)
        The weight of the rows in each component.
    paused : bool
        The caller of `iterate` sets it to take the run out of the loop.
    failure : str or None
        The error that ended the run, if one did.
    needs_tie : bool
        Whether the components have yet to agree in what they share. The driver does that for a whole batch at once.
    is_discarded : bool
        Whether nobody will ask for its mixture again.
    """

    _mixture: Mixture | tuple[Batch, int] | None
    trace: list[float] = attrs.field(factory=list)
    sizes: Array = attrs.field(factory=lambda: np.empty(0))
    paused: bool = False
    converged: bool = False
    failure: str | None = None
    needs_tie: bool = False
    is_discarded: bool = False
    step: Backtracking = attrs.field(factory=Backtracking)
    leaps: Leaps = attrs.field(factory=Leaps)

    @property
    def mixture(self) -> Mixture:
        """The best mixture so far. While the run is in a batch, it is made only on demand."""
        self.leave_batch()
        assert isinstance(self._mixture, Mixture)
        return self._mixture

    @property
    def n_iter(self) -> int:
        return len(self.trace) - 1

    @property
    def ended(self) -> bool:
        return self.converged or self.step.stuck or self.failure is not None

    @property
    def is_active(self) -> bool:
        return not (self.paused or self.ended)

    def leave_batch(self) -> None:
        """Copy the mixture out of its batch, so that the run no longer keeps the others alive."""
        if isinstance(self._mixture, tuple):
            self._mixture = mixture_in(*self._mixture)

    def move_to(self, batch: Batch, m: int) -> None:
        self._mixture = batch, m

    def copy(self) -> "Run":
        """Return a run that can go on without changing this one."""
        return attrs.evolve(self, trace=list(self.trace), step=copy.copy(self.step), leaps=attrs.evolve(self.leaps))

    def judge(self, proposed: float, total_weight: float) -> Verdict:
        """Decide on the run's next update or leap, given its log-likelihood."""
        current = self.trace[-1]
        if self.leaps.due:
            gained = current + rounding_error(current, total_weight) < proposed < math.inf
            self.leaps.learn(gained)
            return Verdict.ACCEPT if gained else Verdict.RETRY
        verdict = self.step.judge(current, proposed, total_weight)
        if verdict is Verdict.STAY and not math.isfinite(proposed):
            self.failure = f"FloatingPointError: the M-step gives a log-likelihood of {proposed}"
        return verdict

    def record(self, batch: Batch, updates: Batch, m: int, log_likelihood: float, sizes: Array) -> None:
        """End an iteration at mixture m of a batch. `updates` is what the M-step gave, before any leap."""
        self._mixture, self.sizes = (batch, m), sizes
        self.trace.append(log_likelihood)
        if self.trace[-1] > self.trace[-2]:
            self.leaps.prepare(len(self.trace), updates, m)

    def meets(self, rule: Convergence | None, total_weight: float) -> bool:
        """Apply a convergence rule. Small gains prove nothing while the support keeps the steps short."""
        if rule is None or self.ended or self.step.is_blocked or not rule(self.trace, total_weight):
            return False
        if not isinstance(rule, Aitken) or self.trace[-1] <= self.trace[-2]:
            return True
        return is_level(rule, self.trace, total_weight, _CREEP) or not self._has_hard_edge

    @property
    def _has_hard_edge(self) -> bool:
        mixture = self.mixture
        return any(footing_of(c).creeps() for g, c in enumerate(mixture.components) if g not in mixture.known)
