"""The public base of multiple scaled families, whose author gives only the law of one axis."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, replace, require_finite, require_positive, vector
from mixframe.basics.lazy import lazy
from mixframe.data.floors import DataSummary
from mixframe.kit.rotated.axis_newton import NewtonStats, Range, axis_steps, leaning, summarize
from mixframe.kit.rotated.rotated_component import Part, Rotated
from mixframe.kit.rotated.turning import floor_slopes, to_columns, turned, variances_along
from mixframe.numerics.matrices import identity

_LONGEST_STEP = 1.0
"""The most that one update moves a location, in units of σ, or any other coordinate of an axis."""
_MOMENT_DRAWS = 2_000_000


def _names(value: Iterable[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(sorted(value))


@cache
def _ranges(family: type) -> dict[str, Range]:
    return {field.name: field.metadata["range"] for field in attrs.fields(family) if "range" in field.metadata}


@attrs.frozen(slots=False)
class MultipleScaled(Rotated):
    """A family of independent variables along rotated axes: x = μ + D(√a z), with each z_j from one law.

    Subclass it as a frozen attrs class with `slots=False`, declare the law's own parameters with
    `parameter`, and define `axis_log_density` and `axis_sample`. The law must be smooth, positive on
    the whole line, and about as wide as a standard normal one. Each parameter is also an option of
    `Family`, which fixes it.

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
        The law's parameters that a fit leaves as they are.
    """

    fixed: tuple[str, ...] = attrs.field(default=(), converter=_names, kw_only=True)

    _joint_options: ClassVar[tuple[str, ...]] = ("axes", "fixed")

    @staticmethod
    def parameter(*, start: float, within: tuple[float, float]) -> Any:
        """Declare a parameter with one value for each axis, which a fit starts at `start` and keeps `within` bounds.

        A positive lower bound makes it a positive parameter, which moves on a log scale.
        """
        if not within[0] <= start <= within[1]:
            raise ValueError(f"start must lie within the bounds {within}; got {start!r}.")
        return attrs.field(converter=_per_axis, eq=ARRAYS_EQUAL, metadata={"range": Range(start, *within)})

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
        p, ranges = self.n_features, _ranges(type(self))
        self._require_known(self.fixed)
        for name, value in self._parameters.items():
            if value.shape not in ((1,), (p,)):
                raise ValueError(f"{name} has shape {value.shape}; give one number, or one for each of {p} axes.")
            require_finite(value, name)
            if ranges[name].lower > 0:
                require_positive(value, name)
            object.__setattr__(self, name, vector(np.broadcast_to(value, p)))

    @classmethod
    def _require_known(cls, names: Iterable[str]) -> None:
        for name in names:
            if name not in (known := _ranges(cls)):
                raise ValueError(
                    f"{cls.__name__} has no parameter {name!r} to fix. It has: {', '.join(known) or 'none'}."
                )

    @property
    def _parameters(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in _ranges(type(self))}

    @property
    def _free(self) -> dict[str, Range]:
        return {name: allowed for name, allowed in _ranges(type(self)).items() if name not in self.fixed}

    @property
    def n_parameters(self) -> int:
        return (2 + len(self._free)) * self.n_features + self._n_angles

    @property
    def _widths(self) -> Array:
        return np.sqrt(self.scales)

    @lazy
    def _units(self) -> Array:  # type: ignore[override]
        return self._widths

    def _evaluate_axes(self, z: Array, part: Part) -> tuple[Array, Callable[[Array], NewtonStats]]:
        parameters = {name: value[part][..., None] for name, value in self._parameters.items()}
        values = self.axis_log_density(z, **parameters)
        log_density = values.sum(axis=-2) - np.log(self._units[part]).sum(axis=-1, keepdims=True)
        turns = self._axes_option != "columns"
        return log_density, partial(summarize, self.axis_log_density, z, values, parameters, self._free, turns)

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
        return np.allclose(self.axis_log_density(z, **parameters), self.axis_log_density(-z, **parameters), 1e-12, 0)

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary, *, axes: str = "free", **fixed: Any) -> Self:
        cls._require_known(fixed)
        starts: dict[str, Any] = {name: allowed.start for name, allowed in _ranges(cls).items()}
        return cls(*cls._principal_axes(X, weights, data, axes), **starts, axes=axes).adapt(data, axes=axes, **fixed)

    def adapt(self, data: DataSummary, *, axes: str = "free", **options: Any) -> Self:
        given = {name: allowed for name, allowed in _ranges(type(self)).items() if options.get(name) is not None}
        fixed = {name: allowed.checked(options[name], name) for name, allowed in given.items()}
        return self._adapted(data, axes, fixed=tuple(fixed), **fixed)

    def _admissible(self) -> Self:
        bounded = {name: np.clip(getattr(self, name), r.lower, r.upper) for name, r in self._free.items()}
        least = variances_along(self._frame, self._floor_variances)
        return replace(self, scales=np.maximum(self.scales, least), **bounded)

    def _turned_to(self, frame: Array) -> Self:
        return replace(super()._turned_to(frame), **{name: getattr(self, name) for name in self.fixed})

    def _update(self, stats: NewtonStats, steps: Array) -> Self:
        frame, sigma, floor, free = self._frame, self._widths, self._floor_variances, self._free
        least = variances_along(frame, floor)
        lower, upper = self._room(least)
        change = axis_steps(stats, lower, upper)
        on_floor = (change[..., 1] <= lower[..., 1]) & (lower[..., 1] > -_LONGEST_STEP)
        change *= steps[:, None, None, None]
        shift, scales = sigma * change[..., 0], self.scales * np.exp(2 * change[..., 1])
        new = {name: r.moved(getattr(self, name), change[..., k]) for k, (name, r) in enumerate(free.items(), 2)}
        if frame is not None:
            slopes, curvatures, pivots = leaning(stats, sigma)
            # An axis on the floor stays on it as it turns, and the floor differs from one direction to the next.
            pressure = on_floor * np.maximum(stats.slopes[..., 1], 0) / np.maximum(stats.weight, 1e-100)[..., None]
            slopes += floor_slopes(frame, floor) * pressure[..., None, :]
            new["rotation"] = turned(frame, slopes, curvatures, stats.weight, steps, self._axes_option == "shared")
            shift += ((frame.mT @ new["rotation"] - identity(self.n_features)) * pivots).sum(axis=-2)
            frame = new["rotation"]
            scales *= np.where(pressure > 0, variances_along(frame, floor) / least, 1)
        return replace(self, location=self.location + to_columns(frame, shift), scales=scales, **new)._admissible()

    def _room(self, least_scales: Array) -> tuple[Array, Array]:
        """Return how far down and up each coordinate of each axis may move."""
        far = np.full_like(self.scales, np.inf)
        lower, upper = [-far, np.log(least_scales / self.scales) / 2], [far, far]
        for name, allowed in self._free.items():
            lower.append(allowed.distance(getattr(self, name), allowed.lower))
            upper.append(allowed.distance(getattr(self, name), allowed.upper))
        return np.maximum(np.stack(lower, -1), -_LONGEST_STEP), np.minimum(np.stack(upper, -1), _LONGEST_STEP)

    def _further(self, earlier: Self, lengths: Array) -> dict[str, Array]:
        changes = {}
        for name, allowed in {"scales": Range(1, 1, np.inf), **self._free}.items():
            now = getattr(self, name)
            change = -lengths[:, None, None] * allowed.distance(now, getattr(earlier, name))
            changes[name] = allowed.moved(now, np.clip(change, -np.log(2), np.log(2)))
        return changes


def _per_axis(value: Any) -> Array:
    # Not `vector` itself, whose fields must have p entries: here one number may stand for all.
    return vector(value)
