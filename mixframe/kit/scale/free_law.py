"""The base of the built-in variance-mean families whose mixing law has parameters to estimate."""

from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import replace
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.scale.scatter import ScatterStats
from mixframe.kit.scale.variance_mean import VarianceMeanMixture
from mixframe.numerics import gig
from mixframe.numerics.extrapolation import positive_ahead
from mixframe.numerics.matrices import diagonal_of, identity

_AT_BOUND = 1e-9


@attrs.frozen(slots=False)
class FreeLaw(VarianceMeanMixture):
    """A family whose law has (index, chi, psi) = origin + θ × directions, for one or two positive θ.

    The expected log-density of W is then concave in θ, and Newton's method serves all such laws.
    Each is scaled so that W is about 1, which lets the floor on Σ mean what it does for a Gaussian.
    """

    _relative_cost: ClassVar[float] = 3.0
    _origin: ClassVar[Array] = np.zeros(3)
    _directions: ClassVar[Array]
    _range: ClassVar[tuple[float, float]]
    """The values of θ that a fit allows."""
    _law_field: ClassVar[str]
    """The field that holds θ, if there is only one."""

    def _coordinates(self) -> Array:
        """Return θ, along a last axis."""
        return np.asarray(getattr(self, self._law_field))[..., None]

    def _law_fields(self, coordinates: Array) -> dict[str, Array]:
        """Return the fields that give this θ."""
        return {self._law_field: coordinates[..., 0]}

    def _least(self) -> Any:
        return self._range[0]

    def _allowed(self, coordinates: Array) -> dict[str, Array]:
        return self._law_fields(np.minimum(np.maximum(coordinates, self._least()), self._range[1]))

    def _bounds_reached(self) -> dict[str, Any]:
        now = self._coordinates()
        is_held = np.any(np.minimum(now / self._least(), self._range[1] / now) < 1 + _AT_BOUND)
        return super()._bounds_reached() | dict.fromkeys(self._law_fields(now), is_held)

    def mixing_law(self) -> gig.GIG:
        return gig.GIG(*(self._origin + self._coordinates() @ self._directions).tolist())

    def _declared_laws(self) -> Array:
        if type(self).mixing_law is not FreeLaw.mixing_law:
            return super()._declared_laws()
        return (self._origin + self._coordinates() @ self._directions).transpose(2, 0, 1)

    def _smoothed_for(self, data: DataSummary) -> Self:
        is_peaked = self._directions[:, 0].any()
        new = replace(self, peak_smoothing=self._usual_smoothing(data) if is_peaked else 0.0)
        return replace(new, **{name: float(value) for name, value in new._allowed(new._coordinates()).items()})

    def _updated_laws(self, stats: ScatterStats, steps: Array) -> dict[str, Any]:
        if type(self).update_law is not VarianceMeanMixture.update_law:
            return super()._updated_laws(stats, steps)
        mean, covariance = gig.sufficient_moments(*self._laws[:3, ..., 0])
        sums = np.stack(np.broadcast_arrays(stats.extra, -stats.t / 2, -stats.tuu / 2), axis=-1)
        gradient = (sums / stats.weight[..., None] - mean) @ self._directions.T
        information, now = self._directions @ covariance @ self._directions.T, self._coordinates()
        change = gradient / diagonal_of(information)
        if now.shape[-1] > 1:
            joint = np.linalg.solve(information * (1 + 1e-9 * identity(2)), gradient[..., None])[..., 0]
            at_bound = np.where(joint < 0, now / self._least(), self._range[1] / now) < 1 + _AT_BOUND
            change = np.where(at_bound.any(axis=-1, keepdims=True), change * ~at_bound, joint)
        # Newton's method overshoots on the way down, where a step in 1/θ is nearly exact.
        relative = np.minimum(change / now, 3.0) * steps[:, None, None]
        return self._allowed(now * np.where(relative < 0, 1 / (1 - np.minimum(relative, 0)), 1 + relative))

    def _ahead(self, earlier: Self, reach: Array) -> dict[str, Array]:
        coordinates = positive_ahead(self._coordinates(), earlier._coordinates(), reach[..., None])
        return super()._ahead(earlier, reach) | self._allowed(coordinates)
