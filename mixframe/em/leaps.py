"""Leap along EM's path once it has slowed to a crawl."""

from collections.abc import Sequence

import attrs
import numpy as np

from mixframe.components.stack import map_arrays, pick
from mixframe.em.batch import Batch
from mixframe.em.failures import blamed_on_start

FIRST_LEAP = 50
_PERIOD = 8
_SETTLE = 4
"""The iterations after a leap that only correct its error, and so do not show the path."""
_LONGEST = 2.0**14


@attrs.define(eq=False)
class Leaps:
    """One run's leaps: every few iterations it tries a mixture further along the line of the last few.

    The length doubles after a success and is quartered after a failure.
    """

    first: int = FIRST_LEAP
    length: float = 4.0
    origin: Batch | None = None
    due: bool = False

    def prepare(self, iteration: int, batch: Batch, m: int) -> None:
        """Look ahead to an iteration, which starts from mixture m of the batch."""
        phase = (iteration - self.first) % _PERIOD
        if iteration >= self.first - _PERIOD and phase == _SETTLE + 1:
            self.origin = pick(batch, slice(m, m + 1))
        self.due = phase == 0 and self.origin is not None

    def learn(self, gained: bool) -> None:
        self.length = min(2 * self.length, _LONGEST) if gained else max(self.length / 4, 1.0)
        self.due, self.origin = False, None


def leap(batch: Batch, leaps: Sequence[Leaps]) -> Batch | None:
    """Return a leap of each mixture, or None if their families do not leap."""
    earlier = map_arrays(lambda *arrays: np.concatenate(arrays), *(own.origin for own in leaps))
    lengths, stacks = np.array([own.length for own in leaps]), list(batch.stacks)
    with blamed_on_start, np.errstate(all="ignore"):
        for k in range(batch.layout.n_fitted):
            stacks[k] = stacks[k].extrapolate(earlier.stacks[k], lengths)
    if all(new is old for new, old in zip(stacks, batch.stacks, strict=True)):
        return None
    if batch.layout.fixed_weights:
        return Batch(batch.weights, stacks, batch.layout)
    weights = np.maximum(batch.weights + lengths[:, None] * (batch.weights - earlier.weights), batch.weights / 2)
    return Batch(weights / weights.sum(axis=1, keepdims=True), stacks, batch.layout)
