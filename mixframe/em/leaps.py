"""Give EM momentum once it has slowed to a crawl."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from mixframe.em.failures import blamed_on_start
from mixframe.mixture.batch import Batch
from mixframe.protocol.leading_axes import map_arrays, pick, place

FIRST_LEAP = 50
"""Most runs converge before this iteration, and Aitken's rule needs their plain gains."""
_REST = 4
"""The plain iterations after a failed leap. They correct its forerunners' errors, and show EM's own rate."""

Place = tuple[Batch, int]
"""A batch, and the position of one mixture in it."""


@attrs.define(eq=False)
class Leaps:
    """One run's leaps: each goes as far beyond EM's update as that lies beyond the update before.

    The steps so add up, and k of them cover about k²/2 of EM's own. A leap that does not gain is
    discarded, and the run starts again from rest.
    """

    first: int = FIRST_LEAP
    origin: Place | None = None
    due: bool = False
    _resting: int = 0

    def prepare(self, iteration: int, updates: Batch, m: int) -> None:
        """Look ahead to an iteration, after one in which the run's update was mixture m of the batch."""
        if self.origin is not None:
            self.due = True
        elif self._resting:
            self._resting -= 1
        elif iteration >= self.first:
            self.origin, self.due = (updates, m), True

    def learn(self, gained: bool) -> None:
        self.due = False
        if not gained:
            self.origin, self._resting = None, _REST

    def __reduce__(self) -> tuple[Any, ...]:
        # The other mixtures of the batch stay behind.
        origin = self.origin and (_gather([self.origin]), 0)
        return Leaps, (self.first, origin, *attrs.astuple(self, recurse=False)[2:])


def _gather(places: Sequence[Any]) -> Batch:
    """Make one batch of the mixtures at these places."""
    batch, positions = places[0][0], [m for _, m in places]
    if all(other is batch for other, _ in places):
        return batch if positions == list(range(len(batch.weights))) else pick(batch, positions)
    groups: dict[Batch, list[int]] = {}
    for k, (batch, _) in enumerate(places):
        groups.setdefault(batch, []).append(k)
    parts = [pick(batch, [positions[k] for k in group]) for batch, group in groups.items()]
    order = np.argsort(np.concatenate(list(groups.values())))
    return map_arrays(lambda *arrays: np.concatenate(arrays)[order], *parts)


def with_leaps(updates: Batch, leaps: Sequence[Leaps]) -> Batch:
    """Return each run's next proposal: its update, or a leap beyond that if one is due."""
    due = [m for m, own in enumerate(leaps) if own.due]
    if not due:
        return updates
    all_due = len(due) == len(leaps)
    further = _leap(updates if all_due else pick(updates, due), [leaps[m] for m in due])
    if further is None:
        for m in due:
            leaps[m].learn(gained=False)
        return updates
    return further if all_due else place(updates, due, further)


def _leap(updates: Batch, leaps: Sequence[Leaps]) -> Batch | None:
    """Return a leap beyond each of EM's updates, or None if their families do not leap."""
    earlier, stacks = _gather([own.origin for own in leaps]), list(updates.stacks)
    for m, own in enumerate(leaps):
        own.origin = updates, m
    with blamed_on_start:
        for k in range(updates.layout.n_fitted):
            stacks[k] = stacks[k].extrapolate(earlier.stacks[k], np.ones(len(leaps)))
    if all(new is old for new, old in zip(stacks, updates.stacks, strict=True)):
        return None
    return Batch(updates.proportions.leap(earlier.proportions), stacks, updates.layout)
