"""Several short lists of probabilities, laid end to end in one vector."""

from collections.abc import Sequence

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.kit.independent import LEAST_MASS, leap_in_logs


class Slots:
    """Where each list lies in the vector. Methods work along the last axis."""

    _common_to_stack = True

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = np.array(sizes)
        self.firsts = np.cumsum(self.sizes) - self.sizes
        self.owner = np.repeat(np.arange(len(sizes)), self.sizes)

    def sums(self, values: np.ndarray) -> Array:
        """Return the sum of each list."""
        return np.add.reduceat(values, self.firsts, -1)

    def spread(self, values: np.ndarray) -> Array:
        """Give each slot the value of its list."""
        return values.take(self.owner, -1)

    def split(self, values: Array) -> list[Array]:
        return np.split(values, self.firsts[1:], axis=-1)

    def normalized(self, counts: Array) -> Array:
        """Return the likeliest probabilities that are not below the floor."""
        floored = counts < LEAST_MASS * self.spread(self.sums(counts))
        free = np.where(floored, 0.0, counts)
        return np.where(
            floored, LEAST_MASS, free * self.spread((1 - self.sums(floored * LEAST_MASS)) / self.sums(free))
        )

    def updated(self, masses: Array, counts: Array) -> Array:
        """Do `normalized`, but keep the present probabilities of a list that has no counts."""
        return self.normalized(np.where(self.spread(self.sums(counts) > 1e-200), counts, masses))

    def leap(self, now: Array, earlier: Array, lengths: Array) -> Array:
        return self.normalized(leap_in_logs(np.maximum(now, LEAST_MASS), np.maximum(earlier, LEAST_MASS), lengths))
