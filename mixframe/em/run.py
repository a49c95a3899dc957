"""One run of EM: where it stands, and how it judges each candidate update."""

import math

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.floors import DataSummary
from mixframe.em.batch import Batch
from mixframe.em.convergence import Aitken, Convergence
from mixframe.em.e_pass import Totals
from mixframe.em.leaps import Leaps
from mixframe.mixture import Mixture

_LEAST_STEP = 2.0**-10
_LEAST_BLOCKED_STEP = 2.0**-40
"""A step that leaves the support is shortened this far before giving up."""
_ROUNDING = 1e-13
_REAL_LOSS = 1e-5
"""A larger loss per row is a fault of the M-step, and not the effect of a floor or of rounding."""
_BLOCKED_FOR = 3
_CREEP = 100
"""In so many iterations, leaps show a slow climb that the quick ones hide from Aitken's rule."""


@attrs.define(eq=False)
class Run:
    """A run that can be paused, sent to another process and resumed, with the same result.

    Attributes
    ----------
    trace : list of float
        The log-likelihood of the start, and then after each iteration.
    sizes : ndarray of shape (G,)
        The weight of the rows in each component.
    start, initializer, screened, dropped, n_moves, degeneracy, converged, failure
        As in `Restart`, whose `index` is `start`.
    settled : bool
        Whether a race has finished with it.
    least_sizes : ndarray of shape (G,) or None
        For a move, the sizes below which it is refused.
    discount : float or None
        How much of the log-likelihood comes from spikes on recorded values, once that is known.
    history : list of Mixture or None
        The mixture after each iteration, if a callback is waiting for them.
    stuck : bool
        Whether it ended because no update could be accepted, though it is not at a maximum.
    """

    _held: Mixture | tuple[Batch, Totals, int] | None
    trace: list[float] = attrs.field(factory=list)
    sizes: Array = attrs.field(factory=lambda: np.empty(0))
    start: int = 0
    initializer: str = ""
    screened: bool = False
    degeneracy: str | None = None
    discount: float | None = None
    least_sizes: Array | None = None
    history: list[Mixture] | None = None
    n_reported: int = 0
    n_moves: int = 0
    settled: bool = False
    dropped: bool = False
    paused: bool = False
    converged: bool = False
    stuck: bool = False
    failure: str | None = None
    step: float = 1.0
    leaps: Leaps = attrs.field(factory=Leaps)
    _rejected: float | None = None
    _blocked_until: int = -1

    @property
    def mixture(self) -> Mixture:
        """The best mixture so far. While the run is in a batch, it is made only on demand."""
        if isinstance(self._held, tuple):
            batch, totals, m = self._held
            self._held, self.sizes = batch.mixture(m), totals.sizes[m].copy()
        assert self._held is not None
        return self._held

    @property
    def n_iter(self) -> int:
        return len(self.trace) - 1

    @property
    def score(self) -> float:
        """What runs are ranked by."""
        return self.trace[-1] - (self.discount or 0.0)

    @property
    def is_sound(self) -> bool:
        if self.failure or self.degeneracy:
            return False
        return self.least_sizes is None or bool((self.sizes >= self.least_sizes).all())

    @property
    def ended(self) -> bool:
        return self.converged or self.stuck or self.failure is not None

    def is_racing(self, max_iter: int) -> bool:
        return not (self.settled or self.failure) and self.n_iter < max_iter

    def hold(self, batch: Batch, totals: Totals, m: int) -> None:
        """Take mixture m of a batch as the present one."""
        self._held, self.sizes = (batch, totals, m), totals.sizes[m]

    def judge(self, candidate: float, data: DataSummary) -> tuple[bool, bool]:
        """Given a candidate's log-likelihood, say whether to take it, and whether the iteration is over."""
        current = self.trace[-1]
        rounding = _ROUNDING * (abs(current) + data.total_weight)
        if self.leaps.due:
            gained = current + rounding < candidate < math.inf
            self.leaps.learn(gained)
            return gained, gained
        if current - rounding <= candidate < math.inf:
            blocked = self.n_iter <= self._blocked_until
            # Once not even the shortest step gains, trying it again would only repeat the loss.
            exhausted = self.step == 0 and candidate <= current + rounding
            self.stuck = blocked and exhausted
            if (self._rejected is None or self.step == 0) and not exhausted:
                self.step = min(2 * self.step or _LEAST_STEP, 1.0)
            self._rejected = None
            return True, True
        if self.step > 0:
            self._shorten(candidate)
            return False, False
        if not math.isfinite(candidate):
            self.failure = f"FloatingPointError: the M-step gives a log-likelihood of {candidate}"
        self.stuck = self.n_iter <= self._blocked_until or candidate < current - _REAL_LOSS * data.total_weight
        self.step, self._rejected = _LEAST_STEP, None
        return False, True

    def _shorten(self, candidate: float) -> None:
        if math.isfinite(candidate):
            # The same finite loss twice shows that the step length has no effect.
            hopeless = self.step <= _LEAST_STEP or candidate == self._rejected
        else:
            hopeless = self.step <= _LEAST_BLOCKED_STEP
            self._blocked_until = self.n_iter + _BLOCKED_FOR
        self.step, self._rejected = 0.0 if hopeless else self.step / 4, candidate

    def meets(self, rule: Convergence | None, data: DataSummary) -> bool:
        """Apply a convergence rule. Small gains prove nothing while the support keeps the steps short."""
        unhindered = not self.ended and self.n_iter > self._blocked_until
        if not (unhindered and rule is not None and rule(self.trace, data.total_weight)):
            return False
        if not isinstance(rule, Aitken) or self.trace[-1] == self.trace[-2]:
            return True
        return rule._is_level(self.trace, data.total_weight, _CREEP) or not self._creeps

    @property
    def _creeps(self) -> bool:
        mixture = self.mixture
        return any(c._creeps for g, c in enumerate(mixture.components) if g not in mixture.known)

    def afresh(self) -> "Run":
        """Return a new run from the present mixture, as for other rows."""
        origin = {name: getattr(self, name) for name in ("start", "initializer", "n_moves", "least_sizes", "failure")}
        return Run(self._held and self.mixture, **origin)

    def descending_from(self, parent: "Run", max_iter: int) -> "Run":
        """Make the result of a move one more entry in the trace of the run that it came from."""
        earlier = [value for value in parent.trace[1:max_iter] if value <= self.trace[-1]]
        self.trace = [min(parent.trace[0], self.trace[-1]), *earlier, self.trace[-1]]
        self.history = None if parent.history is None else [*parent.history[: len(earlier)], self.mixture]
        self.start, self.initializer, self.n_moves = parent.start, parent.initializer, parent.n_moves + 1
        self.n_reported = min(parent.n_reported, len(earlier))
        self.leaps, self._blocked_until = Leaps(first=self.leaps.first), -1
        return self
