"""MSSAL's parameters, as its two solvers read and return them."""

from functools import cached_property

import attrs
import numpy as np

from mixframe.aliases import Array


@attrs.frozen(eq=False, slots=False)
class Axes:
    location: Array
    rotation: Array
    scales: Array
    skewness: Array

    @cached_property
    def gamma(self) -> Array:
        """γ, the sum of the right and left scales of each axis."""
        return np.sqrt(self.skewness**2 + 2 * self.scales)

    @property
    def tails(self) -> tuple[Array, Array]:
        """The right and left scales s₊ and s₋, with α = s₊ − s₋ and a = 2s₊s₋."""
        return (self.gamma + self.skewness) / 2, (self.gamma - self.skewness) / 2
