"""Leap along EM's path once it has slowed to a crawl."""

from collections.abc import Callable

import attrs
import numpy as np

from mixframe.em.e_pass import Totals
from mixframe.em.m_step import tied
from mixframe.mixture import Mixture

FIRST_LEAP = 50
_PERIOD = 8
_SETTLE = 4
"""The iterations after a leap that only correct its error, and so do not show the path."""
_LONGEST = 2.0**14


@attrs.define
class Leaps:
    """Proposes, every few iterations, a mixture further along the line of the last few.

    The length doubles after a success and is quartered after a failure.
    """

    length: float = 4.0
    origin: Mixture | None = None

    def attempt(
        self, iteration: int, mixture: Mixture, expect: Callable[[Mixture], Totals], to_beat: float
    ) -> tuple[Mixture, Totals] | None:
        """Return a leap and its E pass, if one is due and it beats the given log-likelihood."""
        if (candidate := self._propose(iteration, mixture)) is None:
            return None
        totals = expect(candidate)
        gained = to_beat < totals.log_likelihood < np.inf
        self.length = min(2 * self.length, _LONGEST) if gained else max(self.length / 4, 1.0)
        return (candidate, totals) if gained else None

    def _propose(self, iteration: int, mixture: Mixture) -> Mixture | None:
        phase = (iteration - FIRST_LEAP) % _PERIOD
        if iteration >= FIRST_LEAP - _PERIOD and phase == _SETTLE + 1:
            self.origin = mixture
        if phase or self.origin is None:
            return None
        pairs = list(zip(mixture.components, self.origin.components, strict=True))
        components = [now.extrapolate(before, self.length) for now, before in pairs]
        if all(new is now for new, (now, _) in zip(components, pairs, strict=True)):
            return None
        weights = mixture.weights + self.length * (mixture.weights - self.origin.weights)
        return tied(np.maximum(weights, mixture.weights / 2), components)
