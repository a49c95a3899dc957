"""The public base of the normal scale mixtures, x = μ + N(0, Σ/τ)."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, scale_matrix, vector
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.scale.declared_law import DeclaredLaw
from mixframe.kit.scale.scale_component import Expectations
from mixframe.kit.scale.scatter import ScatterStats
from mixframe.numerics.geometry import LOG_2PI, Geometry, Latent

_MOMENT_DRAWS = 1_000_000


@attrs.frozen(slots=False)
class ScaleMixture(DeclaredLaw):
    """A family x = μ + N(0, Σ/τ), where each row has its own random weight τ > 0.

    Subclass it as a frozen attrs class. Declare the parameters of the law of τ with `kit.real`, `positive` or
    `interval`, each with a number as its `start`. Define `radial_log_density`, `expected_weight` and
    `sample_weights`, and `law_terms` and `update_law` if there are parameters. These get the parameters by name.
    Write them entry by entry, as for numbers: the base passes arrays that broadcast.

    Parameters
    ----------
    location : array-like of shape (p,)
        μ.
    scale : array-like of shape (p, p)
        Σ, positive definite.
    structure : str, default "VVV"
        The constraint on Σ when it is fitted.
    fixed_parameters : tuple of str, default ()
        The parameters that a fit leaves as they are.
    """

    location: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    scale: Array = attrs.field(converter=scale_matrix, eq=ARRAYS_EQUAL)

    law_leaps: ClassVar[bool] = True
    """Whether the law's parameters take part in leaps. Turn it off if `update_law` takes a whole Newton step."""
    rescales_weights: ClassVar[bool] = False
    """Whether Σ is divided by the rows' mean weight. That speeds EM up, but is right only if τ is gamma with mean 1."""

    @staticmethod
    @abstractmethod
    def radial_log_density(d: Array, p: int, *args: Any, **parameters: Any) -> Array:
        """Return the log-density on p columns at the squared distance d = (x − μ)'Σ⁻¹(x − μ), if |Σ| = 1."""

    @staticmethod
    @abstractmethod
    def expected_weight(d: Array, p: int, *args: Any, **parameters: Any) -> Array:
        """Return E[τ] for a row at that distance."""

    @staticmethod
    @abstractmethod
    def sample_weights(rng: np.random.Generator, n: int, *args: Any, **parameters: Any) -> Array:
        """Draw n values of τ."""

    @staticmethod
    def law_terms(d: Array, p: int, weight: Array, *args: Any, **parameters: Any) -> Sequence[Array]:
        """Return the terms whose means over the rows `update_law` needs. `weight` is `expected_weight`.

        For a row with gaps, d and p are those of its observed columns.
        """
        return ()

    @staticmethod
    def update_law(means: Sequence[Array], p: int, *args: Any, **parameters: Any) -> dict[str, Array]:
        """Return better parameters by name. The base bounds them, and shortens the step if it loses likelihood."""
        return {}

    def mean_inverse_weight(self) -> float:
        """Return E[1/τ], the ratio of the covariance to Σ. By default it is estimated from samples."""
        return float(np.mean(1 / self.sample_weights(np.random.default_rng(0), _MOMENT_DRAWS, **self._law)))

    @classmethod
    def initialize(
        cls,
        X: Array,
        weights: Array,
        data: DataSummary,
        *,
        structure: str = "VVV",
        factors: int | None = None,
        **fixed: Any,
    ) -> Self:
        start = cls(*cls._first_moments(X, weights, data, structure), **cls._first_law(), structure=structure)
        return start.adapt(data, structure=structure, **fixed)._with_factors(factors)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.location + self._normal(n, rng) / np.sqrt(self.sample_weights(rng, n, **self._law))[:, None]

    def _spreads(self) -> tuple[float, float]:
        return self.mean_inverse_weight(), 0.0

    # Methods of a stacked instance

    def _kernel(self, geometry: Geometry) -> tuple[Array, Expectations]:
        law, p = {name: value[..., None] for name, value in self._law.items()}, geometry.dimension
        d = np.maximum(geometry.distances, 0, out=geometry.distances)

        def expect(weights: Array) -> tuple[Latent, Any]:
            tau = self.expected_weight(d, p, **law)
            sums = [np.vecdot(term, weights) for term in self.law_terms(d, p, tau, **law)]
            return Latent(tau * weights), np.stack(sums, axis=-1) if sums else 0.0

        return self.radial_log_density(d, p, **law) + (geometry.log_constant + p * LOG_2PI / 2), expect

    def _update(self, stats: ScatterStats, steps: Array) -> Self:
        means = list(np.moveaxis(stats.extra, -1, 0) / stats.weight) if np.ndim(stats.extra) else []
        law = self._law_towards(self.update_law(means, self.n_features, **self._law), steps[:, None])
        if not self.rescales_weights or self.structure[0] != "V":
            return self._recentred(stats, stats.weight, law)
        # This is parameter expansion: a free volume absorbs the mean of τ. On the floor the volume is not free.
        new = self._recentred(stats, stats.t, law)
        held = new._held_by_floor() | (steps == 0)[:, None]
        return self._recentred(stats, np.where(held, stats.weight, stats.t), law) if held.any() else new

    def _recentred(self, stats: ScatterStats, divisor: Array, law: dict[str, Array]) -> Self:
        shift, scatter = self._about_fixed_location(stats).center(divisor)
        return self._constrained(scatter, stats.weight, {"location": self.location + shift, **law}, valid=True)

    def _ahead(self, earlier: Self, reach: Array) -> dict[str, Array]:
        return super()._ahead(earlier, reach) | (self._law_towards(earlier._law, -reach) if self.law_leaps else {})
