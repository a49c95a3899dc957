"""The multiple scaled shifted asymmetric Laplace distribution (Franczak et al. 2015)."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import choice, number
from mixframe.basics.fields import (
    ARRAYS_EQUAL,
    OPTION,
    matrix,
    replace,
    require_orthogonal,
    require_positive,
    require_shapes,
    vector,
)
from mixframe.basics.memory import require_memory
from mixframe.components import mssal_latent, mssal_scoring
from mixframe.components.base import COLLAPSED, too_few_rows
from mixframe.components.fused import FusedComponent
from mixframe.components.laplace_axes import Axes
from mixframe.data.floors import DataSummary, Floor
from mixframe.numerics.matrices import nearest_orthogonal

_SOLVERS = ("scoring", "latent")
_MAX_RATIO = 50.0


def _solver(value: str) -> str:
    return choice(value, "solver", _SOLVERS)


def _max_ratio(value: float) -> float:
    return number(value, "max_ratio", 1)


@attrs.frozen(slots=False)
class MSSAL(FusedComponent[Any]):
    """The MSSAL distribution: independent asymmetric Laplace variables along rotated axes.

    With y = D'(x − μ) and γ = √(α² + 2a) for each axis, f(x) = ∏ exp(−(γ|y| − αy)/a) / γ.

    Parameters
    ----------
    location : array-like of shape (p,)
        μ, the mode.
    rotation : array-like of shape (p, p)
        D, orthogonal. Its columns are the axes.
    scales : array-like of shape (p,)
        a, the diagonal of the paper's A; positive.
    skewness : array-like of shape (p,)
        α = AD'β, for each axis.
    solver : {"scoring", "latent"}, default "scoring"
        How it is fitted: by exact scales and a scoring step, or by the paper's EM.
    max_ratio : float, default 50
        The scoring solver's bound on the ratio of the two tails of an axis. Without one a tail can
        vanish, and new rows just beyond it would get no density.
    """

    location: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    rotation: Array = attrs.field(converter=matrix, eq=ARRAYS_EQUAL)
    scales: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    skewness: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    solver: str = attrs.field(default="scoring", converter=_solver, kw_only=True, metadata=OPTION)
    max_ratio: float = attrs.field(default=_MAX_RATIO, converter=_max_ratio, kw_only=True, metadata=OPTION)
    floor: Floor | None = attrs.field(default=None, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        require_shapes(self)
        require_orthogonal(self.rotation, "rotation")
        require_positive(self.scales, "scales")
        if self.solver == "latent" and self.max_ratio != _MAX_RATIO:
            raise ValueError("max_ratio is an option of the scoring solver; the latent solver has no bound.")

    @property
    def beta(self) -> Array:
        """The paper's skewness vector, β = DA⁻¹α."""
        return self.rotation @ (self.skewness / self.scales)

    @property
    def n_features(self) -> int:
        return len(self.location)

    @property
    def n_parameters(self) -> int:
        p = self.n_features
        return 3 * p + p * (p - 1) // 2

    @property
    def _axes(self) -> Axes:
        return Axes(self.location, self.rotation, self.scales, self.skewness)

    @property
    def _floor(self) -> Floor:
        return self.floor or Floor.around(np.sqrt(self.rotation**2 @ self._axes.gamma**2))

    def _evaluate(self, columns: Array) -> tuple[Array, Callable[[Array], Any]]:
        gamma = np.sqrt(self.skewness * self.skewness + 2 * self.scales)
        y = self.rotation.T.dot(columns - self.location[:, None])
        log_density = (self.skewness / self.scales).dot(y)
        log_density -= (gamma / self.scales).dot(np.abs(y))
        log_density -= sum(np.log(gamma).tolist())
        if self.solver == "latent":
            return log_density, partial(mssal_latent.summarize, self._axes, y)
        return log_density, partial(mssal_scoring.summarize, y)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        right, left = (self._axes.gamma + self.skewness) / 2, (self._axes.gamma - self.skewness) / 2
        rises, falls = rng.standard_exponential((2, n, self.n_features))
        return self.location + (right * rises - left * falls) @ self.rotation.T

    @classmethod
    def initialize(
        cls, X: Array, weights: Array, data: DataSummary, *, solver: str = "scoring", max_ratio: float = _MAX_RATIO
    ) -> Self:
        moments = data.moments(X, weights)
        axes = moments.axes
        variances = np.maximum((axes * (moments.covariance @ axes)).sum(axis=0), data.floor.along(axes) ** 2)
        start = cls(moments.mean, axes, variances, np.zeros(len(axes)))
        return start.adapt(data, solver=solver, max_ratio=max_ratio)

    def adapt(self, data: DataSummary, *, solver: str = "scoring", max_ratio: float = _MAX_RATIO, **_: Any) -> Self:
        new = attrs.evolve(self, solver=solver, max_ratio=max_ratio, floor=data.floor)
        if new.solver == "latent":
            require_memory(6 * self.n_features**3, f"The latent solver on {self.n_features:,} columns")
            return new
        limit = (max_ratio - 1) * np.sqrt(self.scales / (2 * max_ratio)) * (1 + 1e-12)
        return replace(new, skewness=np.clip(self.skewness, -limit, limit))

    @staticmethod
    def _update(components: Sequence[Any], stats: Sequence[Any], step: float) -> list[Any]:
        first, axes = components[0], [c._axes for c in components]
        if first.solver == "latent":
            if step < 1:
                # Its floor can cost a little likelihood at the very end, and there is no shorter step.
                return list(components)
            axes = [mssal_latent.update(a, s, first._floor) for a, s in zip(axes, stats, strict=True)]
        else:
            axes = mssal_scoring.update(axes, stats, first._floor, step, first.max_ratio)
        return [
            replace(c, location=location, rotation=rotation, scales=scales, skewness=skewness)
            for c, (location, rotation, scales, skewness) in zip(components, axes, strict=True)
        ]

    def m_step(self, stats: Any) -> Self:
        return self._update([self], [stats], 1.0)[0]

    def damped_m_step(self, stats: Any, step: float) -> Self:
        return self._update([self], [stats], step)[0]

    @classmethod
    def joint_m_step(cls, components: Sequence[Self], stats: Sequence[Any], step: float) -> list[Self]:
        return cls._update(components, stats, step)

    @property
    def joint_key(self) -> Hashable:
        return type(self), self.solver, self.max_ratio

    def extrapolate(self, earlier: Self, length: float) -> Self:
        # The scales are left to the next M-step, which solves for them.
        location = self.location + length * (self.location - earlier.location)
        rotation = nearest_orthogonal(self.rotation + length * (self.rotation - earlier.rotation))
        return replace(self, location=location, rotation=rotation)

    def degeneracy(self, n_rows: float) -> str | None:
        floor = self._floor
        narrow = (self._axes.gamma < 4 * floor.along(self.rotation)) & floor.varies_along(self.rotation)
        return too_few_rows(n_rows, self.n_features + 1) or (COLLAPSED if narrow.any() else None)

    def marginal(self, columns: Sequence[int]) -> Self | None:
        keep = list(columns)
        if sorted(keep) != list(range(self.n_features)):
            return None
        return replace(self, location=self.location[keep], rotation=self.rotation[keep], floor=None)
