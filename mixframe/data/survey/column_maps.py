"""Maps of single columns: standardising, the logarithm and the logit."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import ClassVar, Self

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.data.survey.floors import Floor, flat_within
from mixframe.data.survey.overview import DataSummary, TableFacts, table_facts
from mixframe.data.tables.schema import RANGES


def _floats(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(map(float, values))


@attrs.frozen(slots=False, cache_hash=True)
class Transform:
    """z = (g(x) − shift) / scale in each column, where g is the logarithm, the logit or nothing, as `kinds` says."""

    kinds: tuple[str, ...] = attrs.field(converter=tuple)
    shift: tuple[float, ...] = attrs.field(converter=_floats)
    scale: tuple[float, ...] = attrs.field(converter=_floats)

    _common_to_stack: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        if not set(self.kinds) <= set(RANGES) or not len(self.kinds) == len(self.shift) == len(self.scale):
            raise ValueError(f"A transform needs a shift, a scale and one of {list(RANGES)} for each column.")
        if not all(map(math.isfinite, self.shift + self.scale)) or min(self.scale, default=0) <= 0:
            raise ValueError("The shifts and scales of a transform must be finite, and the scales positive.")

    @classmethod
    def for_data(cls, kinds: Sequence[str], data: DataSummary) -> Self:
        standard = np.equal(kinds, "standard")
        return cls(kinds, np.where(standard, data.center, 0), np.where(standard, data.spread, 1))  # type: ignore[arg-type]

    def of_columns(self, columns: Sequence[int]) -> Self:
        return type(self)(*([values[j] for j in columns] for values in (self.kinds, self.shift, self.scale)))  # type: ignore[arg-type]

    @cached_property
    def bent(self) -> list[int]:
        """The columns whose map is not a straight line."""
        return [j for j, kind in enumerate(self.kinds) if kind in ("log", "logit")]

    @cached_property
    def _line(self) -> tuple[Array, Array]:
        return np.array(self.shift), np.array(self.scale)

    def forward(self, X: Array) -> tuple[Array, Array]:
        """Return the mapped rows, and the log of each one's Jacobian, which is −∞ if it is out of range. NaN stays."""
        Z, (shift, scale) = np.array(X, dtype=float, order="F"), self._line
        log_jacobian = ~np.isnan(Z) @ -np.log(scale)
        for j in self.bent:
            x, is_logit = Z[:, j], self.kinds[j] == "logit"
            outside = (x <= 0) | (x >= RANGES[self.kinds[j]][1])
            x[outside], log_jacobian[outside] = 0.5, -np.inf
            above, below = np.log(x), np.log1p(-x) if is_logit else 0.0
            log_jacobian -= np.where(np.isnan(x), 0, above + below)
            x[:] = above - below
        Z -= shift
        Z /= scale
        return Z, log_jacobian

    def backward(self, Z: Array) -> Array:
        """Undo `forward`. However far out a value is, rounding does not carry it to the end of its range."""
        X = Z * self._line[1] + self._line[0]
        for j in self.bent:
            is_logit = self.kinds[j] == "logit"
            X[:, j] = special.expit(np.clip(X[:, j], -700, 36)) if is_logit else np.exp(np.clip(X[:, j], -700, 300))
        return X

    def bounds_of(self, column: int, lower: float, upper: float) -> Array:
        """Return the values that map to two bounds, which may be infinite."""
        ends = np.array([lower, upper]) * self.scale[column] + self.shift[column]
        return {"log": np.exp, "logit": special.expit}.get(self.kinds[column], np.positive)(ends)

    def summary(self, data: DataSummary) -> DataSummary:
        """Describe the mapped data, without another pass over them.

        A bent column gets the centre and spread that it would have if it were log-normal, or beta, with its
        own mean and variance, and the resolution that it has at that centre.
        """
        floor, (shift, scale) = data.floor, self._line
        center, spread, resolution = data.center.copy(), data.spread.copy(), floor.resolution.copy()
        for j in self.bent:
            mean, variance = center[j], min(spread[j], center[j] if floor.constant[j] else np.inf) ** 2
            if self.kinds[j] == "log":
                spread[j] = math.sqrt(math.log1p(variance / mean**2))
                center[j] = math.log(mean) - spread[j] ** 2 / 2
                resolution[j] /= math.exp(center[j])
            else:
                # Shapes of at least a half keep a heap beside 0 or 1 from claiming a vast spread.
                a, b = np.maximum(np.array([mean, 1 - mean]) * (mean * (1 - mean) / variance - 1), 0.5)
                spread[j] = math.sqrt(special.polygamma(1, [a, b]).sum())
                center[j] = special.digamma(a) - special.digamma(b)
                resolution[j] /= special.expit(center[j]) * special.expit(-center[j])
        lower, upper = self.forward(np.array([data.lower, data.upper]))[0]
        still_flat = [j for j in range(len(center)) if j not in self.bent or floor.constant[j]]
        flat = flat_within(floor, still_flat)
        mapped = Floor(spread / scale, flat, resolution=resolution / scale, constant=floor.constant)
        center = np.clip((center - shift) / scale, lower, upper)
        return attrs.evolve(
            data, center=center, lower=lower, upper=upper, floor=mapped, table=TableFacts(table_facts(data).levels)
        )
