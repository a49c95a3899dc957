"""The public base of multiple scaled families, whose author gives only the law of one axis."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import replace, vector
from mixframe.basics.lazy import lazy
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.constraints import Positive, Real, law_constraints, positive, real
from mixframe.kit.newton import newton_step
from mixframe.kit.rotated.axis_derivatives import AxisStats, leaning, summarize
from mixframe.kit.rotated.rotated_component import Part, Rotated
from mixframe.kit.rotated.turning import floor_slopes, to_columns, turned, variances_along
from mixframe.numerics.matrices import identity

_ON_FLOOR = 1.01
"""A scale within this multiple of its floor rests on it."""
_LONGEST_LEAP = float(np.log(2))
_MOMENT_DRAWS = 2_000_000


@attrs.frozen(slots=False)
class MultipleScaled(Rotated):
    """A family of independent variables along rotated axes: x = μ + D(√a z), with each z_j from one law.

    Subclass it as a frozen attrs class with `slots=False`. Declare the law's own parameters with `kit.real`,
    `positive` or `interval`, each with a number as its `start`, and define `axis_log_density` and `axis_sample`.
    The law must be smooth, positive on the whole line, and about as wide as a standard normal one.
    `Family` can fix each of those parameters, and `location` and `scales`.

    Parameters
    ----------
    location : array-like of shape (p,)
        μ.
    rotation : array-like of shape (p, p)
        D, orthogonal. Its columns are the axes.
    scales : array-like of shape (p,)
        a, the squared scale of each axis.
    axes : {"free", "shared", "columns"}, default "free"
        Whether a fit gives each component its own D, one D to all, or the identity.
    fixed : tuple of str, default ()
        The parameters that a fit leaves as they are.
    """

    _relative_cost: ClassVar[float] = 4.0

    @staticmethod
    def parameter(*, start: float, within: tuple[float, float]) -> Any:
        """Do `kit.positive(start, within=within)` if the lower bound is positive, and else `kit.real`."""
        return (positive if within[0] > 0 else real)(start, within=within)

    @staticmethod
    @abstractmethod
    def axis_log_density(z: Array, *args: Any, **parameters: Any) -> Array:
        """Return the log-density of each entry of z. The parameters come by name, and broadcast against z."""

    @staticmethod
    @abstractmethod
    def axis_sample(rng: np.random.Generator, size: tuple[int, int], *args: Any, **parameters: Any) -> Array:
        """Draw z of shape `size`, which is (n, p). The parameters come by name, with shape (p,)."""

    def axis_mean(self) -> Array:
        """Return the mean of z on each axis. By default it is estimated from samples."""
        return self._standard_draws().mean(axis=0)

    def axis_variance(self) -> Array:
        """Return the variance of z on each axis. By default it is estimated from samples."""
        return self._standard_draws().var(axis=0)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        p = self.n_features
        for name, value in self._parameters.items():
            if value.size != 1 and value.shape != (p,):
                raise ValueError(f"{name} has shape {value.shape}; give one number, or one for each of {p} axes.")
            object.__setattr__(self, name, vector(np.broadcast_to(value.ravel(), p)))

    @classmethod
    def _fixable(cls) -> dict[str, Real]:
        return super()._fixable() | law_constraints(cls)

    @classmethod
    def _checked_fixed(cls, name: str, value: Any) -> Any:
        checked = super()._checked_fixed(name, value)
        return value if isinstance(value, int) else checked  # So a label says df=4.

    @property
    def _parameters(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in law_constraints(type(self))}

    @property
    def _free(self) -> dict[str, Real]:
        return {name: own for name, own in law_constraints(type(self)).items() if name not in self.fixed}

    def _bounds_reached(self) -> dict[str, Any]:
        return {name: constraint.is_on_bound(getattr(self, name)) for name, constraint in self._free.items()}

    @property
    def n_parameters(self) -> int:
        return (len(self._fixable()) - len(self.fixed)) * self.n_features + self._n_angles

    @property
    def _widths(self) -> Array:
        return np.sqrt(self.scales)

    @lazy
    def _units(self) -> Array:  # type: ignore[override]
        return self._widths

    def _evaluate_axes(self, z: Array, part: Part) -> tuple[Array, Callable[[Array], AxisStats]]:
        parameters = {name: value[part][..., None] for name, value in self._parameters.items()}
        values = self.axis_log_density(z, **parameters)
        log_density = values.sum(axis=-2) - np.log(self._units[part]).sum(axis=-1, keepdims=True)
        turns = self._axes_option != "columns"
        return log_density, partial(summarize, self.axis_log_density, z, values, parameters, self._free, turns)

    def _axis_scores(self, z: Array) -> Array:
        parameters, step = {name: value[..., None] for name, value in self._parameters.items()}, 1e-5
        below, above = (self.axis_log_density(z + shift, **parameters) for shift in (-step, step))
        return np.nan_to_num((below - above) / (2 * step), posinf=0.0, neginf=0.0)

    def _draw_axes(self, n: int, rng: np.random.Generator) -> Array:
        return self._widths * self.axis_sample(rng, (n, self.n_features), **self._parameters)

    def _standard_draws(self) -> Array:
        size = max(_MOMENT_DRAWS // self.n_features, 1000), self.n_features
        return self.axis_sample(np.random.default_rng(0), size, **self._parameters)

    def _axis_means(self) -> Array:
        return self._widths * self.axis_mean()

    def _axis_variances(self) -> Array:
        return self.scales * self.axis_variance()

    def _reversible(self) -> bool:
        z = np.tile([0.3, 1.1, 2.7], (self.n_features, 1))
        parameters = {name: value[:, None] for name, value in self._parameters.items()}
        mirrored = {name: -value if name in self.signed_parameters else value for name, value in parameters.items()}
        return np.allclose(self.axis_log_density(z, **parameters), self.axis_log_density(-z, **mirrored), 1e-12, 0)

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary, *, axes: str = "free", **fixed: Any) -> Self:
        cls._require_fixable(fixed)
        starts: dict[str, Any] = {name: constraint.start for name, constraint in law_constraints(cls).items()}
        return cls(*cls._principal_axes(X, weights, data, axes), **starts, axes=axes).adapt(data, axes=axes, **fixed)

    def adapt(self, data: DataSummary, *, axes: str = "free", **options: Any) -> Self:
        return self._adapted(data, axes, options)

    def _admissible(self) -> Self:
        bounded = {name: constraint.bounded(getattr(self, name)) for name, constraint in self._free.items()}
        least = variances_along(self._frame, self._floor_variances)
        return replace(self, scales=np.maximum(self.scales, least), **bounded)

    def _update(self, stats: AxisStats, steps: Array) -> Self:
        """Take a Newton step for each axis, and another for each pair of axes."""
        frame, sigma, floor = self._frame, self._widths, self._floor_variances
        least = variances_along(frame, floor)
        on_floor = (self.scales < _ON_FLOOR * least) & (stats.score[..., 1] < 0)
        change = self._axis_steps(stats, on_floor) * steps[:, None, None, None]
        shift, scales = sigma * change[..., 0], self.scales * np.exp(2 * change[..., 1])
        law = enumerate(self._free.items(), 2)
        new = {name: constraint.moved(getattr(self, name), change[..., k]) for k, (name, constraint) in law}
        if frame is not None:
            slopes, curvatures, pivots = leaning(stats, sigma, shifts="location" not in self.fixed)
            if on_floor.any():
                # An axis on the floor stays on it as it turns, and the floor differs from one direction to the next.
                pressure = on_floor * -stats.score[..., 1] / np.maximum(stats.weight, 1e-100)[..., None]
                slopes += floor_slopes(frame, floor) * pressure[..., None, :]
            new["rotation"] = turned(frame, slopes, curvatures, stats.weight, steps, self._axes_option == "shared")
            shift += ((frame.mT @ new["rotation"] - identity(self.n_features)) * pivots).sum(axis=-2)
            frame = new["rotation"]
            scales *= np.divide(variances_along(frame, floor), least, out=np.ones_like(scales), where=on_floor)
        return replace(self, location=self.location + to_columns(frame, shift), scales=scales, **new)._admissible()

    def _axis_steps(self, stats: AxisStats, on_floor: np.ndarray) -> Array:
        """Return the change of each axis's shift, log σ and free parameters: shape (M, G, p, k)."""
        pressed = np.zeros(stats.score.shape)
        pressed[..., 1] = on_floor
        for k, (name, constraint) in enumerate(self._free.items(), 2):
            pressed[..., k] = constraint.is_pressed(getattr(self, name), stats.score[..., k])
        free = np.array([name not in self.fixed for name in ("location", "scales", *self._free)])
        return newton_step(stats, pressed[..., None] * identity(len(free)), free)

    def _further(self, earlier: Self, lengths: Array) -> dict[str, Array]:
        changes = {}
        for name, constraint in {"scales": Positive(), **self._free}.items():
            now = getattr(self, name)
            change = -lengths[:, None, None] * constraint.distance(now, getattr(earlier, name))
            changes[name] = constraint.moved(now, np.clip(change, -_LONGEST_LEAP, _LONGEST_LEAP))
        return changes
