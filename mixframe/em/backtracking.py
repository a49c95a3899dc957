"""Shorten an update that loses likelihood, until one does not.

An exact M-step never loses. Families whose update is a Newton step can overshoot, and take a step length.
"""

import math
from enum import Enum, auto

import attrs

_LEAST_LENGTH = 2.0**-10
"""A step that loses is shortened this far. Then comes length 0, which leaves only the exact part of an update."""
_LEAST_BLOCKED_LENGTH = 2.0**-40
"""A step that leaves a row outside the support is shortened much further, because the edge may be very near."""
_BLOCKED_FOR = 3
"""For this many iterations after a step has left the support, small gains are no sign of a maximum."""
_REAL_LOSS = 1e-5
"""A larger loss per row is a fault of the M-step, and not the effect of a floor or of rounding."""


class Verdict(Enum):
    """What becomes of a proposed update."""

    ACCEPT = auto()
    RETRY = auto()
    """Refuse it, and propose another in the same iteration."""
    STAY = auto()
    """Refuse it, and end the iteration where it began: there is no shorter step."""


def rounding_error(log_likelihood: float, total_weight: float) -> float:
    """Return the change of a log-likelihood that rounding alone can cause."""
    return 1e-13 * (abs(log_likelihood) + total_weight)


@attrs.define(eq=False)
class Backtracking:
    """One run's step length: quartered after a loss, and doubled after a gain at the first try.

    `stuck` says that no update can be accepted, though the run is not at a maximum.
    """

    length: float = 1.0
    stuck: bool = False
    _last_refused: float | None = None
    _blocked_iterations: int = 0

    @property
    def is_blocked(self) -> bool:
        """Whether the edge of the support has lately kept the steps short."""
        return self._blocked_iterations > 0

    def judge(self, current: float, proposed: float, total_weight: float) -> Verdict:
        """Compare the log-likelihoods before and after an update, and set the length of the next."""
        rounding = rounding_error(current, total_weight)
        if current - rounding <= proposed < math.inf:
            self._lengthen(gained=proposed > current + rounding)
            verdict = Verdict.ACCEPT
        elif self.length > 0:
            self._shorten(proposed)
            return Verdict.RETRY
        else:
            self.stuck = self.is_blocked or proposed < current - _REAL_LOSS * total_weight
            self.length, verdict = _LEAST_LENGTH, Verdict.STAY
        self._last_refused = None
        self._blocked_iterations = max(self._blocked_iterations - 1, 0)
        return verdict

    def _lengthen(self, gained: bool) -> None:
        if self.length == 0:
            # Once not even length 0 gains, a longer step would only repeat the loss.
            self.length, self.stuck = (_LEAST_LENGTH, False) if gained else (0.0, self.is_blocked)
        elif self._last_refused is None:
            self.length = min(2 * self.length, 1.0)

    def _shorten(self, proposed: float) -> None:
        if math.isfinite(proposed):
            # The same finite loss twice shows that the length has no effect.
            hopeless = self.length <= _LEAST_LENGTH or proposed == self._last_refused
        else:
            hopeless = self.length <= _LEAST_BLOCKED_LENGTH
            self._blocked_iterations = _BLOCKED_FOR + 1
        self.length, self._last_refused = 0.0 if hopeless else self.length / 4, proposed
