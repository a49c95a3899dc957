"""What the families with a skewness vector share: a bound on their slant, √(α'Σ⁻¹α).

The likelihood of a small cluster often rises for ever as Σ flattens across α, towards a density
with a hard edge. The bound gives it a maximum.
"""

from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, replace, scale_matrix, vector
from mixframe.kit.scale.scale_component import ScaleComponent
from mixframe.kit.scale.scatter import ScatterStats
from mixframe.protocol.leading_axes import choose

MAX_SLANT = 100.0

_TOLERANCE = 1e-9
_NEAR_BOUND = 0.02
"""A fit creeps towards the bound, and may stop with this much slack."""
_MOST_TRIALS = 12


@attrs.frozen(slots=False)
class Slanted(ScaleComponent):
    """A family x = μ + α u + N(0, Σ/τ)."""

    location: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    scale: Array = attrs.field(converter=scale_matrix, eq=ARRAYS_EQUAL)
    skewness: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)

    _relative_cost: ClassVar[float] = 2.0
    _vectors: ClassVar[tuple[str, ...]] = ("location", "skewness")

    @property
    def _slant_bound(self) -> Any:
        return MAX_SLANT

    @property
    def _squared_slant(self) -> Array:
        return self._ellipsoids.squared_slant[..., 0]

    @property
    def _slack(self) -> Array:
        """The squared bound over the squared slant, less one: negative beyond the bound."""
        return np.square(self._slant_bound) / np.maximum(self._squared_slant, 1e-100) - 1

    def _bounds_reached(self) -> dict[str, Any]:
        return super()._bounds_reached() | {"skewness": self._stack([[self]])._slack.item() < _NEAR_BOUND}

    def _within_bound(self) -> Self:
        """Shorten α to the bound."""
        slack = self._slack
        beyond = slack < -_TOLERANCE
        if not np.count_nonzero(beyond):
            return self
        return replace(self, skewness=self.skewness * np.sqrt(1 + beyond * slack)[..., None])

    def _tie(self, weights: Array) -> Self:
        return super()._tie(weights)._within_bound()

    def _penalized(self, stats: ScatterStats, ridge: Any, changes: dict[str, Any]) -> Self:
        """Return the update under a penalty on the squared slant, with the given changes to other fields."""
        shift, skewness, scatter = stats.regress(ridge)
        changes = changes | {"location": self.location + shift, "skewness": skewness}
        return self._constrained(scatter, stats.weight, changes, valid=True)

    def _bounded_update(self, stats: ScatterStats, changes: dict[str, Any]) -> Self:
        """Return the most likely update within the bound.

        The bound's Lagrange multiplier is a ridge in the regression on u, so that every structure and
        floor is imposed as usual. The slack rises almost linearly with the ridge, and secants find its zero.
        """
        stats = self._about_fixed_location(stats)
        new = self._penalized(stats, 0.0, changes)
        slack = new._slack
        unsettled = slack < -_TOLERANCE
        if not np.count_nonzero(unsettled):
            return new
        ridge, variance = np.zeros_like(slack), stats.variation / stats.weight
        # The slack rises least if Σ cannot move, and most if Σ is free.
        least = 2 * (1 + slack) / variance
        rate = least + self._free_rate(stats)
        for _ in range(_MOST_TRIALS):
            change = np.where(unsettled, np.maximum(-slack / rate, -0.9999 * ridge), 0)
            ridge = ridge + change
            trial, moving = self._penalized(stats, ridge, changes), np.logical_or.reduce(unsettled, 1)
            new = choose(moving, trial, new)
            slack, before = new._slack, slack
            secant = (slack - before) / np.where(change == 0, 1, change)
            rate = np.where(secant > 0, np.maximum(secant, least), rate)
            unsettled = (slack < -_TOLERANCE) | ((slack > _TOLERANCE) & (ridge * rate > _TOLERANCE))
            if not np.count_nonzero(unsettled):
                break
        return new._within_bound()

    def _free_rate(self, stats: ScatterStats) -> Array:
        """Return how fast the ridge raises the slack through a free Σ."""
        return np.square(self._slant_bound)
