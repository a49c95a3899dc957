"""Uniform background noise."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, require_positive, require_shapes, vector
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.vectorized import VectorizedComponent
from mixframe.numerics.patterns import Group
from mixframe.protocol.gap_method import Evaluation, GapMethod, Uniforms
from mixframe.protocol.statistics import Statistics

_SKIRT = 0.005


@attrs.frozen(eq=False)
class Weight(Statistics):
    weight: Array


@attrs.frozen(slots=False)
class Noise(VectorizedComponent[Weight]):
    """A uniform distribution on a box, whose rows a mixture labels −1.

    So that a new row beyond the box is noise too, and not a member of the nearest cluster, each
    column keeps 1% of its mass outside: at d widths from the box the density falls by
    (1 + d/0.005)². A fit takes the box from the range of the data, without a few far values if that is
    likelier, and estimates only its weight.

    Parameters
    ----------
    lower, upper : array-like of shape (p,)
        The corners of the box.
    """

    lower: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    upper: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)

    is_noise: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        require_shapes(self)
        require_positive(self.upper - self.lower, "upper − lower")

    @property
    def n_features(self) -> int:
        return len(self.lower)

    @property
    def n_parameters(self) -> int:
        return 0

    def _by_columns(self, columns: Array) -> Array:
        """Return the log-density of each value: shape (..., p, n)."""
        lower, upper = self.lower[..., None], self.upper[..., None]
        beyond = np.maximum(np.maximum(lower - columns, columns - upper), 0)
        return -2 * np.log1p(beyond / (_SKIRT * (upper - lower))) - np.log((upper - lower) * (1 + 2 * _SKIRT))

    def _evaluate(self, columns: Array) -> tuple[Array, Callable[[Array], Weight]]:
        return self._by_columns(columns).sum(axis=-2), lambda weights: Weight(weights.sum(axis=-1))

    def _gap_method(self) -> GapMethod:
        return NoiseGaps(self)

    @staticmethod
    def _standard_quantiles(q: Array) -> Array:
        """Return the quantiles for the box from 0 to 1."""
        u = q * (1 + 2 * _SKIRT) - _SKIRT
        inside = np.clip(u, 0, 1)
        return inside + (u - inside) / (1 - np.abs(u - inside) / _SKIRT)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.lower + self._standard_quantiles(rng.random((n, self.n_features))) * (self.upper - self.lower)

    @classmethod
    def covering(cls, data: DataSummary) -> Self:
        """Return the noise on the range of the data."""
        # In a constant column, match the peak density of a Gaussian on its floor.
        half = np.sqrt(data.floor.variances * np.pi / 2) + np.spacing(np.abs(data.lower))
        margin = np.where(data.upper > data.lower, 0, half)
        return cls(data.lower - margin, data.upper + margin)

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary) -> Self:
        return cls.covering(data)

    def adapt(self, data: DataSummary, **options: Any) -> Self:
        """Cover the range of the data. An end that a fit has drawn in from far values stays where it is."""
        box, width = self.covering(data), self.upper - self.lower
        if box.n_features != self.n_features:
            return box
        # Values that are far and few lie well beyond an end, and hardly pull the data's mean out of the box.
        pull = np.maximum(self.lower - data.center, data.center - self.upper)
        is_far = [(gap > width / 2) & (pull < gap / 20) for gap in (self.lower - box.lower, box.upper - self.upper)]
        return type(self)(np.where(is_far[0], self.lower, box.lower), np.where(is_far[1], self.upper, box.upper))

    def _update(self, stats: Weight, steps: Array) -> Self:
        return self

    def marginal(self, columns: Sequence[int]) -> Self:
        return type(self)(self.lower[list(columns)], self.upper[list(columns)])

    def _law_mean(self) -> Array:
        raise ValueError("The mean does not exist: the density of noise fades too slowly beyond its box.")

    def _law_covariance(self) -> Array:
        raise ValueError("The covariance does not exist: the density of noise fades too slowly beyond its box.")

    _law_variances = _law_covariance


@attrs.frozen(eq=False)
class NoiseGaps(GapMethod):
    """Noise, whose columns are independent. It has no mean, so the middle of its box stands in."""

    stacked: Noise

    def evaluate(self, group: Group) -> Evaluation:
        log_density = (self.stacked._by_columns(group.columns) * group.observed).sum(axis=-2)
        return log_density, lambda weights: Weight(weights.sum(axis=-1))

    def means(self, group: Group) -> Array:
        return ((self.stacked.lower + self.stacked.upper) / 2)[0, 0, group.gaps.T]

    def draws(self, group: Group, uniforms: Uniforms) -> Array:
        lower, upper = (corner[0, 0, group.gaps.T] for corner in (self.stacked.lower, self.stacked.upper))
        return lower + self.stacked._standard_quantiles(uniforms(group.n_gaps)) * (upper - lower)
