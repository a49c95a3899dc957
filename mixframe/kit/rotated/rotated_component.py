"""What the families with independent variables along rotated axes have in common."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import choice
from mixframe.basics.fields import (
    ARRAYS_EQUAL,
    OPTION,
    evolve,
    field_values,
    frozen_array,
    replace,
    require_finite,
    require_orthogonal,
    require_positive,
    require_shapes,
    vector,
)
from mixframe.data.survey.floors import VARIANCE_FLOOR, Contact, Floor, contacts_along, floor_contacts
from mixframe.data.survey.overview import DataSummary, column_moments
from mixframe.kit.constraints import Positive, Real
from mixframe.kit.degeneracy import collapse, too_few_rows
from mixframe.kit.fixing import Fixable, sorted_names
from mixframe.kit.full_matrix import FullMatrix
from mixframe.kit.rotated.rotated_gaps import ColumnGaps, RotatedGaps
from mixframe.kit.rotated.turning import common_frame, to_columns, turned_on, variances_along
from mixframe.kit.vectorized import VectorizedComponent
from mixframe.protocol.facts import Estimates, Footing, Workload, usual_ample_rows
from mixframe.protocol.gap_method import Evaluation, GapMethod
from mixframe.protocol.leading_axes import choose, in_parts
from mixframe.protocol.statistics import Slopes

Part: TypeAlias = Any
"""An index into the leading axes of a stack, as `in_parts` gives it."""

_CACHED_VALUES = 2**17
"""A stack is evaluated in parts whose temporary arrays hold no more than this, or one component."""
_MANY_ROWS = 16_000
"""Threads may share blocks this long. They would block each other in the sums of a part with several components."""


def _axes(value: str) -> str:
    return choice(value, "axes", ("free", "shared", "columns"))


def _rotation(value: ArrayLike) -> Array:
    return frozen_array(value, 2)


class _FullRotation:
    rotation: Any = FullMatrix()


@attrs.frozen(slots=False)
class Rotated(_FullRotation, Fixable, VectorizedComponent[Any]):
    """A family in which the entries of y = D'(x − μ) are independent.

    Every other array of a subclass has one entry for each axis. With `axes="columns"`, D is the
    identity, and only its diagonal is stored.
    """

    location: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    rotation: Array = attrs.field(converter=_rotation, eq=ARRAYS_EQUAL)
    scales: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    axes: str = attrs.field(default="free", converter=_axes, kw_only=True, metadata=OPTION)
    floor: Floor | None = attrs.field(default=None, kw_only=True, repr=False)
    fixed: tuple[str, ...] = attrs.field(default=(), converter=sorted_names, kw_only=True)

    signed_parameters: ClassVar[tuple[str, ...]] = ()
    """The parameters that change sign when their axis is reversed, as a skewness does."""
    _joint_options: ClassVar[tuple[str, ...]] = ("axes", "fixed")
    _relative_cost: ClassVar[float] = 1.0

    def __attrs_post_init__(self) -> None:
        require_shapes(self)
        require_positive(self.scales, "scales")
        self._require_fixable(self.fixed)
        p, given = self.n_features, vars(self)["rotation"]
        if given.shape not in ((p,), (p, p)):
            raise ValueError(f"rotation has shape {given.shape}, which does not match {p} columns.")
        require_finite(given, "rotation")
        if self._is_diagonal:
            if not np.array_equal(given, np.ones(p) if given.ndim == 1 else np.eye(p)):
                raise ValueError('With axes="columns", rotation must be the identity, or its diagonal of ones.')
            vars(self)["rotation"] = vector(np.ones(p))
        elif given.ndim == 1:
            raise ValueError(f"rotation must be a matrix; its shape is {given.shape}.")
        else:
            require_orthogonal(given, "rotation")

    # What a subclass defines.

    @property
    @abstractmethod
    def _units(self) -> Array:
        """Return the unit in which `_evaluate_axes` wants each axis. Rotating divides by it at no cost."""

    @abstractmethod
    def _evaluate_axes(self, z: Array, part: Part) -> tuple[Array, Callable[[Array], Any]]:
        """Do `_evaluate` for a part of a stacked instance, given z = y/units of shape (m, g, p, n)."""

    @abstractmethod
    def _axis_scores(self, z: Array) -> Array:
        """Return minus the derivative of the log-density in each z, for a whole stacked instance."""

    @abstractmethod
    def _draw_axes(self, n: int, rng: np.random.Generator) -> Array:
        """Draw n rows of y."""

    @abstractmethod
    def _axis_means(self) -> Array: ...

    @abstractmethod
    def _axis_variances(self) -> Array: ...

    @property
    @abstractmethod
    def _widths(self) -> Array:
        """The width of each axis, which the floor bounds as it would the standard deviation of a normal law."""

    @abstractmethod
    def _admissible(self) -> Self:
        """Return the nearest parameters, stacked or single, that respect the floor and the family's bounds."""

    def _reversible(self) -> bool:
        """Say whether the family holds the mirror image of each axis."""
        return True

    def _further(self, earlier: Self, lengths: Array) -> dict[str, Array]:
        """Extrapolate the axes' own parameters. By default they are left to the next M-step."""
        return {}

    # Evaluation and moments.

    @property
    def n_features(self) -> int:
        return self.location.shape[-1]

    @property
    def _axes_option(self) -> str:
        """The option as it is stored: a user's subclass may have a property or method called `axes`."""
        return vars(self)["axes"]

    @property
    def _is_diagonal(self) -> bool:
        return self._axes_option == "columns"

    @property
    def _frame(self) -> Array | None:
        """D, or None if the axes are the columns."""
        return None if self._is_diagonal else vars(self)["rotation"]

    @property
    def _n_angles(self) -> int:
        return 0 if self._is_diagonal else self.n_features * (self.n_features - 1) // 2

    @property
    def n_shared_parameters(self) -> int:
        return self._n_angles if self._axes_option == "shared" else 0

    def _per_axis(self) -> dict[str, Array]:
        """Return the parameters that have one value for each axis."""
        arrays = ((name, value) for name, value in field_values(self).items() if isinstance(value, np.ndarray))
        return {name: value for name, value in arrays if name not in ("location", "rotation")}

    def _evaluate(self, columns: Array) -> tuple[Array, Callable[[Array], Any]]:
        """Go through the stack in parts that fit the cache. All at once, a large MSSAL fit takes 1.45 times as long."""
        at_once = max(_CACHED_VALUES // max(columns.size, 1), 1) if columns.shape[1] < _MANY_ROWS else 1
        return in_parts(partial(self._evaluate_part, columns), self.location.shape[:2], at_once)

    def _with_slopes(self, columns: Array, terms: Array) -> Evaluation:
        log_density, summarize = self._evaluate_axes(z := self._along_axes(columns, ...), ...)

        def summarize_all(weights: Array) -> tuple[Any, Slopes]:
            scores = self._axis_scores(z) / self._units[..., None]
            slopes = Slopes.of_scores(scores if self._frame is None else self._frame @ scores, terms, weights)
            return summarize(weights), slopes

        return log_density, summarize_all

    def _evaluate_part(self, columns: Array, part: Part = ...) -> tuple[Array, Callable[[Array], Any]]:
        """Evaluate some components, all on the same columns (p, n) or each on its own (m, g, p, n)."""
        return self._evaluate_axes(self._along_axes(columns, part), part)

    def _along_axes(self, columns: Array, part: Any) -> Array:
        frame, location, units = self._frame, self.location[part], self._units[part][..., None]
        # With the axes first in memory, the weights (m, g, n) meet long runs of z.
        z = np.empty((self.n_features, *location.shape[:2], columns.shape[-1])).transpose(1, 2, 0, 3)
        if frame is None:
            np.subtract(columns, location[..., None], out=z)
            z *= 1 / units
        else:
            np.matmul(frame[part].mT / units, np.subtract(columns, location[..., None], order="C"), out=z)
        return z

    def _gap_method(self) -> GapMethod:
        return ColumnGaps(self) if self._frame is None else RotatedGaps(self)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        y = self._draw_axes(n, rng)
        return self.location + (y if self._frame is None else y @ self._frame.T)

    def _law_mean(self) -> Array:
        return self.location + to_columns(self._frame, self._axis_means())

    def _law_covariance(self) -> Array:
        root = self.rotation * np.sqrt(self._axis_variances())
        return root @ root.T

    def _law_variances(self) -> Array:
        return self._by_columns(self._axis_variances())

    def _by_columns(self, variances: Array) -> Array:
        return variances if self._frame is None else variances_along(self._frame.mT, variances)

    def marginal(self, columns: Sequence[int]) -> Self | None:
        keep = list(columns)
        if self._is_diagonal and len(set(keep)) == len(keep):
            own = {name: value[keep] for name, value in self._per_axis().items()}
            return replace(self, location=self.location[keep], rotation=np.ones(len(keep)), floor=None, **own)
        if sorted(keep) != list(range(self.n_features)):
            return None
        return replace(self, location=self.location[keep], rotation=self.rotation[keep], floor=None)

    def _estimates(self) -> Estimates:
        rotation = {} if self._frame is None else {"rotation": self._frame}
        return Estimates({"location": self.location, **rotation, **self._per_axis()}, self._bounds_reached)

    def _aligned_to(self, reference: Self) -> Self:
        if self._frame is None:
            return self
        cosines = reference.rotation.T @ self._frame
        rows, order = linear_sum_assignment(np.abs(cosines), maximize=True)
        signs = np.where((cosines[rows, order] < 0) & self._reversible(), -1.0, 1.0)
        signed = self.signed_parameters
        own = {name: value[order] * (signs if name in signed else 1) for name, value in self._per_axis().items()}
        return replace(self, rotation=self._frame[:, order] * signs, **own)

    # Fitting.

    @classmethod
    def _workload(cls, options: Mapping[str, Any]) -> Workload:
        return Workload(_axes(options.get("axes", "free")) == "columns", cls._relative_cost)

    @classmethod
    def _principal_axes(cls, X: Array, weights: Array, data: DataSummary, axes: str) -> tuple[Array, Array, Array]:
        """Return a first location, rotation and variance of each axis."""
        if _axes(axes) == "columns":
            mean, variances = column_moments(data, X, weights)
            return mean, np.ones(len(mean)), variances
        moments = data.moments(X, weights)
        frame = moments.axes
        variances = (frame * (moments.covariance @ frame)).sum(axis=0)
        return moments.mean, frame, np.maximum(variances, data.floor.along(frame) ** 2)

    @classmethod
    def _fixable(cls) -> dict[str, Real]:
        return {"location": Real(), "scales": Positive()}

    def _adapted(self, data: DataSummary, axes: str, options: Mapping[str, Any], **changes: Any) -> Self:
        """Do `adapt`, given the options that may fix parameters and the changes to a subclass's own fields."""
        fixed = self._fixed_values(options)
        changes |= {"axes": axes, "floor": data.floor, "fixed": tuple(fixed), **fixed}
        if _axes(axes) != "columns":
            return evolve(self, rotation=self.rotation, **changes)._admissible()
        along_columns = self if self._frame is None else self._turned_to(np.eye(self.n_features))
        return evolve(along_columns, rotation=np.ones(self.n_features), **changes)._admissible()

    def _adapt_keeping_options(self, data: DataSummary) -> Self:
        return replace(self, floor=data.floor)._admissible()

    def _turned_to(self, frame: Array) -> Self:
        """Return a similar component on other axes. Each takes a blend of the parameters of the old axes near it."""
        cosines = frame.mT @ self.rotation
        own = {
            name: to_columns(cosines if name in self.signed_parameters else cosines**2, value)
            for name, value in self._per_axis().items()
            if name not in self.fixed
        }
        return replace(self, rotation=frame, **own)

    def _tie(self, weights: Array) -> Self:
        if self._axes_option != "shared":
            return self
        frames = np.array([common_frame(*own) for own in zip(self.rotation, self._widths**2, weights, strict=True)])
        frames = np.repeat(frames[:, None], weights.shape[1], axis=1)
        kept = (frames == self.rotation).all(axis=(2, 3))
        if kept.all():
            return self
        moved = self._turned_to(frames)._admissible()._per_axis()
        own = {name: np.where(kept[..., None], value, moved[name]) for name, value in self._per_axis().items()}
        return replace(self, rotation=frames, **own)

    def _leap(self, earlier: Self, lengths: Array) -> Self:
        changes = self._further(earlier, lengths)
        changes["location"] = self.location + lengths[:, None, None] * (self.location - earlier.location)
        if (frame := self._frame) is not None:
            changes["rotation"] = turned_on(frame, earlier.rotation, lengths)
        leap = replace(self, **changes)._admissible()
        return choose(lengths != 0, leap, self)

    @property
    def _floor_variances(self) -> Array:
        """The least variance in each column. Without data it is a share of the component's own; if fixed, zero."""
        if "scales" in self.fixed:
            return np.zeros(self.n_features)
        return VARIANCE_FLOOR * self._by_columns(self._widths**2) if self.floor is None else self.floor.variances

    def _floor_contacts(self) -> list[Contact]:
        if self.floor is None or "scales" in self.fixed:
            return []
        if self._frame is None:
            return floor_contacts(self.floor, self._widths**2, self.location)
        return contacts_along(self.floor, self._frame, self._widths, self.location)

    def _footing(self) -> Footing:
        # Axes that cannot turn cannot seek out a direction in which a few rows happen to agree.
        ample_rows = usual_ample_rows(0 if self._is_diagonal else self.n_features)
        return Footing(ample_rows, self._is_diagonal, contacts=self._floor_contacts)

    def degeneracy(self, n_rows: float) -> str | None:
        needed = self.n_features + 1 if self._axes_option == "free" else 2
        return too_few_rows(n_rows, needed) or collapse(self, n_rows)
