"""The values that a family's columns can take."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mixframe.basics.aliases import Array
from mixframe.data.tables.levels import Levels, codes_of, on_heaps


def _bound(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"A bound of a support must be a number; got {value!r}.")
    return float(value)


@attrs.frozen
class Support:
    """The values that one column can take.

    A family declares it in the class attribute `column_support`: one for all columns, or a tuple
    with one for each. Build it with `real`, `positive`, `interval`, `whole` or `angle`.

    Attributes
    ----------
    lower, upper : float
        The bounds, which may be infinite. For an angle they span one turn.
    discrete : bool
        Whether the values are whole numbers. `log_density` is then the log of a probability.
    periodic : bool
        Whether values that differ by whole turns are the same.
    levels : tuple or None
        For a column of categories, the levels that its whole numbers stand for.
    ordered : bool
        Whether the order of those levels matters.
    heaps : tuple of float
        Values that have shares of their own, which `Heaped` gives them. They may lie beyond the bounds.
    """

    lower: float = attrs.field(default=-math.inf, converter=_bound)
    upper: float = attrs.field(default=math.inf, converter=_bound)
    discrete: bool = attrs.field(default=False, kw_only=True)
    periodic: bool = attrs.field(default=False, kw_only=True)
    levels: Levels | None = attrs.field(default=None, kw_only=True, repr=False)
    ordered: bool = attrs.field(default=False, kw_only=True, repr=False)
    heaps: tuple[float, ...] = attrs.field(default=(), kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        bounds = f"got {self.lower:g} and {self.upper:g}"
        if not self.lower < self.upper:
            raise ValueError(f"A support's lower bound must be below its upper bound; {bounds}.")
        if self.periodic and (self.discrete or math.isinf(self.width)):
            raise ValueError(f"An angle is continuous, and needs finite bounds; {bounds}.")
        if self.discrete and not all(math.isinf(b) or b.is_integer() for b in (self.lower, self.upper)):
            raise ValueError(f"The bounds of whole numbers must be whole; {bounds}.")

    @classmethod
    def real(cls) -> Self:
        """Any number. This is the support of a family that declares none."""
        return cls()

    @classmethod
    def positive(cls) -> Self:
        """The numbers from zero up."""
        return cls(0)

    @classmethod
    def interval(cls, lower: float, upper: float) -> Self:
        """The numbers between two bounds, of which one may be infinite."""
        return cls(lower, upper)

    @classmethod
    def whole(cls, lower: float = 0, upper: float = math.inf) -> Self:
        """The whole numbers between two bounds, both included: by default, counts."""
        return cls(lower, upper, discrete=True)

    @classmethod
    def angle(cls, lower: float = -math.pi, upper: float = math.pi) -> Self:
        """A circle: by default in radians, and `angle(0, 24)` for the hour of the day."""
        return cls(lower, upper, periodic=True)

    @property
    def width(self) -> float:
        """The distance between the bounds, which is the period of an angle."""
        return self.upper - self.lower

    def contains(self, values: ArrayLike) -> np.ndarray:
        """Say which values are possible. An angle may be given in any turn."""
        x = np.asarray(values, dtype=float)
        possible = np.isfinite(x) & (self.periodic | ((x >= self.lower) & (x <= self.upper)))
        possible = possible & (x == np.rint(x)) if self.discrete else possible
        return possible | on_heaps(x, self.heaps) if self.heaps else possible

    def fold(self, values: ArrayLike) -> Array:
        """Bring values into the support: wrap angles, round whole numbers, and reflect at the bounds.

        Values within the bounds of a continuous support stay as they are, and so does NaN.
        """
        x = np.asarray(values, dtype=float)
        if self.heaps:
            return np.where(on_heaps(x, self.heaps), x, bare(self).fold(x))
        if self.discrete:
            x = np.rint(x) + 0.0  # The sum turns −0 into 0.
        if self.periodic:
            wrapped = self.lower + (x - self.lower) % self.width
            wrapped = np.where(wrapped >= self.upper, self.lower, wrapped)
            return np.where((x >= self.lower) & (x < self.upper), x, wrapped)
        if math.isfinite(self.width):
            reflected = self.upper - np.abs((x - self.lower) % (2 * self.width) - self.width)
        else:
            reflected = np.where(x < self.lower, 2 * self.lower - x, 2 * self.upper - x)
        return np.where((x < self.lower) | (x > self.upper), np.clip(reflected, self.lower, self.upper), x)


REAL = Support()


class SupportsOfLevels:
    """The `column_support` of a family for categories. Only a component knows its levels, so its class has none."""

    def __init__(self, ordered: bool = False) -> None:
        self._of_class = Support(0, discrete=True, levels=(), ordered=ordered)

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self._of_class if instance is None else instance._supports


def bare(support: Support) -> Support:
    """Return a support without its heaps."""
    return attrs.evolve(support, heaps=()) if support.heaps else support


def support_of_levels(levels: Levels, ordered: bool = False) -> Support:
    codes = codes_of(levels)
    upper = max(codes[-1], codes[0] + 1)  # A support cannot be a single point.
    return Support(codes[0], upper, discrete=True, levels=levels, ordered=ordered)


def role_of_support(support: Support) -> str:
    """Say how a table's column is read and written: as a "category", a "count", other "whole" numbers or a "number"."""
    if support.levels is not None:
        return "category"
    if support.discrete:
        return "count" if min((support.lower, *support.heaps)) >= 0 else "whole"
    return "number"


def carries_mass(support: Support, values: Array) -> np.ndarray:
    """Mark the values that have a probability, and not a density."""
    return ~np.isnan(values) if support.discrete else on_heaps(values, support.heaps)


def levels_by_column(component: Any) -> dict[int, Levels]:
    """Return the levels of each of a component's columns that holds categories."""
    declared = declared_support(component)
    return {j: s.levels for j, s in enumerate(declared) if s.levels} if isinstance(declared, tuple) else {}


class Supports(tuple[Support, ...]):
    """A support for each column, from a family of mixframe's own, which needs no check."""

    __slots__ = ()


class UndeclaredSupportError(ValueError):
    """A default sampler cannot tell where a family lives. `row` is the likeliest row that it found."""

    row: Array


def example_rows(component: Any, n: int) -> Array:
    """Return the same n rows every time to try a component on: draws, or a likely row if it cannot be sampled."""
    try:
        return component.sample(n, np.random.default_rng(0))
    except UndeclaredSupportError as error:
        return np.tile(error.row, (n, 1))


def declared_support(family: Any) -> Support | tuple[Support, ...] | None:
    """Return what a component or its class declares. A `column_support` of any other type is the family's own."""
    value = getattr(family, "column_support", None)
    if value is None or type(value) is Supports:
        return value
    if isinstance(family, type) and attrs.has(family) and "column_support" in attrs.fields_dict(family):
        value = attrs.fields_dict(family)["column_support"].default  # An annotation has made it a field.
    if isinstance(value, Support):
        return value
    if not isinstance(value, tuple | list) or not any(isinstance(item, Support) for item in value):
        return None
    if not all(isinstance(item, Support) for item in value):
        raise TypeError(f"{_name(family)}.column_support must hold one kit.Support for each column; got {value!r}.")
    return tuple(value)


def supports_of(family: Any, p: int | None = None) -> tuple[Support, ...]:
    """Return the support of each column, for a component, or for a class and the number of columns."""
    declared = declared_support(family) or REAL
    if isinstance(declared, tuple):
        if p is not None and p != len(declared):
            raise ValueError(f"{_name(family)} declares the support of {len(declared)} columns, but the data have {p}.")
        return declared
    if p is None and isinstance(family, type):
        raise TypeError(f"The supports of the class {_name(family)} need the number of columns.")
    return (declared,) * (family.n_features if p is None else p)


def fold_rows(supports: Sequence[Support], X: Array) -> Array:
    """Fold each column, along the last axis, into its support. If all are real, return X itself."""
    if all(support == REAL for support in supports):
        return X
    return np.stack([support.fold(X[..., j]) for j, support in enumerate(supports)], axis=-1)


def possible_rows(supports: Sequence[Support], X: Array) -> np.ndarray:
    """Say which rows are within the support of every column."""
    return np.logical_and.reduce([support.contains(X[..., j]) for j, support in enumerate(supports)])


def unwrap_rows(supports: Sequence[Support], X: Array, center: Array) -> Array:
    """Move each angle by whole turns to within half a turn of the centre. Without angles, return X itself."""
    if not any(support.periodic for support in supports):
        return X
    periodic = np.array([support.periodic for support in supports])
    periods = np.where(periodic, [support.width for support in supports], 1.0)
    return X - periodic * periods * np.rint((X - center) / periods)


def central_row(supports: Sequence[Support], X: Array, weights: Array) -> Array:
    """Return the weighted mean of each column, which for an angle is the circular mean."""
    center = weights @ X / weights.sum()
    for j, support in enumerate(supports):
        if support.periodic:
            per_radian = support.width / (2 * math.pi)
            center[j] = support.fold(np.angle(weights @ np.exp(1j * X[:, j] / per_radian)) * per_radian)
    return center


def _name(family: Any) -> str:
    return (family if isinstance(family, type) else type(family)).__name__


def joint_support(components: Sequence[Any], column: int) -> Support:
    """Return the least support that holds a column of all the components."""
    supports = {supports_of(component)[column] for component in components}
    if len(supports) == 1:
        return supports.pop()
    lower, upper = min(s.lower for s in supports), max(s.upper for s in supports)
    heaps = tuple(sorted({value for support in supports for value in support.heaps}))
    return Support(lower, upper, discrete=all(s.discrete for s in supports), heaps=heaps)


def agreed_supports(components: Sequence[Any], p: int) -> tuple[Support, ...]:
    """Return the support that the components declare for each column, or the real line where they differ."""
    declared = {supports_of(component, p) for component in components} or {(REAL,) * p}
    return tuple(map(_agreed, zip(*declared, strict=True)))


def _agreed(supports: Sequence[Support]) -> Support:
    """Counts agree whether or not they have heaps, and categories whether or not they are ordered."""
    if len(set(supports)) == 1:
        return supports[0]
    plain = {attrs.evolve(support, ordered=False, heaps=()) if support.discrete else support for support in supports}
    return plain.pop() if len(plain) == 1 else REAL
