"""MSSAL's parameters, as its two solvers read and return them."""

from typing import NamedTuple

import numpy as np

from mixframe.basics.aliases import Array


class Axes(NamedTuple):
    location: Array
    rotation: Array
    scales: Array
    skewness: Array

    @property
    def gamma(self) -> Array:
        """γ, the sum of the right and left scales s₊ and s₋ of each axis; α = s₊ − s₋ and a = 2s₊s₋."""
        return np.sqrt(self.skewness * self.skewness + 2 * self.scales)
