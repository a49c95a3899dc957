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
        return self._with_skewness_times(np.sqrt(1 + beyond * slack))

    def _with_skewness_times(self, factors: Array) -> Self:
        """Σ stays as it is, and so need not be factorised again."""
        new = replace(self, skewness=self.skewness * factors[..., None])
        vars(new._ellipsoids)["whitener"] = self._ellipsoids.whitener
        return new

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
        For a free Σ above its floor, the first trial is exact.
        """
        stats = self._about_fixed_location(stats)
        new = self._penalized(stats, 0.0, changes)
        slack = new._slack
        unsettled = slack < -_TOLERANCE
        if not np.count_nonzero(unsettled):
            return new
        # The slack rises least if Σ cannot move, and most if Σ is free.
        ridge, least = np.zeros(slack.shape), 2 * (1 + slack) / stats.variance_of_u
        rate = np.fmax(self._free_rate(stats, slack), least)
        for _ in range(_MOST_TRIALS):
            change = np.where(unsettled, np.maximum(-slack / rate, -0.9999 * ridge), 0)
            ridge = ridge + change
            new = self._penalized(stats, ridge, changes)
            slack, before = new._slack, slack
            unsettled = (slack < -_TOLERANCE) | ((slack > _TOLERANCE) & (ridge * rate > _TOLERANCE))
            if not np.count_nonzero(unsettled):
                return new
            secant = (slack - before) / np.where(change == 0, 1, change)
            rate = np.where(secant > 0, np.maximum(secant, least), rate)
        return new._within_bound()

    def _free_rate(self, stats: ScatterStats, slack: Array) -> Array:
        """Return the mean rate at which the ridge takes this slack to zero, through a free Σ.

        With v the variance of u, q its part that y explains and w = v + ridge, the squared slant is q/(w(w − q)).
        """
        bound, v = np.square(self._slant_bound), stats.variance_of_u
        q = v * v / (v + (1 + slack) / bound)
        w = q / 2 + np.sqrt(q * (q / 4 + 1 / bound))
        return bound * (w + v - q) / q
