"""Independent ordered levels, such as ratings: the adjacent-category logit model."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, replace, require_finite, vector
from mixframe.basics.lazy import lazy
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary
from mixframe.data.tables.levels import Levels
from mixframe.kit.independent import LEAST_MASS
from mixframe.kit.tallies import Leveled, LevelSlots, Tally
from mixframe.protocol.leading_axes import choose
from mixframe.protocol.support import SupportsOfLevels

_MOST_SLOPE = 25.0
"""A slope that runs to infinity stops here, where each level is e²⁵ times as likely as the next."""
_ROUNDS, _FIRST_ROUNDS = 2, 6
"""How often intercepts and slopes are improved in turn: in an M-step, and when a start is tied."""
_MOST_HALVINGS = 8


@attrs.frozen(slots=False, init=False, repr=False)
class Ordinal(Leveled):
    """Independent columns, in each of which level k has a probability proportional to exp(α_k + kβ).

    The components of a mixture share α, which takes up any lumps in the answers. Each has its own β, which moves its
    answers up or down the scale. Levels and their codes are as for `Categorical`.

    Parameters
    ----------
    intercepts : list of array-like
        α: for each column, a value for each of its levels.
    slopes : array-like of shape (p,)
        β, for levels that are counted from 0.
    levels : list of lists, optional
        For each column, its levels in their order. By default they are 0, 1, 2 and so on.
    """

    _flat: Array = attrs.field(eq=ARRAYS_EQUAL)
    slopes: Array = attrs.field(eq=ARRAYS_EQUAL)
    levels: tuple[Levels, ...]
    _slots: LevelSlots = attrs.field(eq=False)

    column_support: ClassVar[Any] = SupportsOfLevels(ordered=True)

    def __init__(
        self, intercepts: Iterable[ArrayLike], slopes: ArrayLike, levels: Iterable[Iterable[Hashable]] | None = None
    ) -> None:
        columns, slopes = [np.array(column, dtype=float) for column in intercepts], vector(slopes)
        if slopes.shape != (len(columns),) or not columns or not all(c.ndim == 1 and c.size for c in columns):
            raise ValueError("intercepts must hold a list for each column, and slopes a number for each.")
        flat, slots = vector(np.concatenate(columns)), LevelSlots.checked(levels, list(map(len, columns)), ordered=True)
        require_finite(flat, "intercepts")
        require_finite(slopes, "slopes")
        self.__attrs_init__(flat, slopes, slots.levels, slots)

    def __repr__(self) -> str:
        return f"Ordinal(intercepts={self.intercepts!r}, slopes={self.slopes!r}, levels={self.levels!r})"

    @property
    def intercepts(self) -> list[Array]:
        """For each column, α."""
        return self._slots.split(self._flat)

    @property
    def n_parameters(self) -> int:
        return len(self._flat) - len(self.levels)

    @property
    def n_shared_parameters(self) -> int:
        return int(np.maximum(self._slots.sizes - 2, 0).sum())

    @lazy
    def _log_masses(self) -> Array:
        return _log_masses(self._slots, self._flat, self.slopes)

    @property
    def _masses(self) -> Array:
        return np.exp(self._log_masses)

    def _evaluate_block(self, block: Block) -> tuple[Array, Callable[[Array], Tally]]:
        return self._evaluate_logs(self._log_masses, block)

    @classmethod
    def start_on_block(cls, block: Block, weights: Array, data: DataSummary) -> Self:
        slots, component = LevelSlots.of_data(data, ordered=True), object.__new__(cls)
        intercepts = np.log(slots.first_masses(block, weights, data))
        component.__attrs_init__(vector(intercepts), vector(np.zeros(len(slots.sizes))), slots.levels, slots)
        return component

    def _update(self, stats: Tally, steps: Array) -> Self:
        return self._fitted(stats.counts, self._flat[:, :1], self.slopes, _ROUNDS)

    def _tie(self, weights: Array) -> Self:
        """Give the components one α, unless they share it already."""
        agree = (self._flat == self._flat[:, :1]).all(axis=(1, 2))
        if agree.all():
            return self
        counts = self._masses * weights[..., None]
        pooled = np.log(counts.sum(axis=1, keepdims=True) + 1e-300)
        return choose(agree, self, self._fitted(counts, pooled, np.zeros_like(self.slopes), _FIRST_ROUNDS))

    def _fitted(self, counts: Array, intercepts: Array, slopes: Array, n_rounds: int) -> Self:
        """Raise Σ counts × log p, by a Newton step in each β and a step of proportional fitting in α, in turn."""
        slots = self._slots
        sizes, totals = slots.sums(counts), counts.sum(axis=1, keepdims=True)
        means = slots.sums(counts * slots.ranks) / np.maximum(sizes, 1e-300)
        # A level that no row has keeps a small share.
        totals = np.maximum(totals, LEAST_MASS * slots.spread(slots.sums(totals)))
        for _ in range(n_rounds):
            slopes = np.where(sizes > 1e-200, _tilted(slots, intercepts, slopes, means), slopes)
            expected = (np.exp(_log_masses(slots, intercepts, slopes)) * slots.spread(sizes)).sum(axis=1, keepdims=True)
            intercepts = intercepts + np.log((totals + 1e-300) / (expected + 1e-300))
        return replace(self, _flat=intercepts.repeat(counts.shape[1], axis=1), slopes=slopes)

    def _leap(self, earlier: Self, lengths: Array) -> Self:
        def ahead(now: Array, before: Array) -> Array:
            return now + np.clip(lengths[:, None, None] * (now - before), -1, 1)

        slopes = np.clip(ahead(self.slopes, earlier.slopes), -_MOST_SLOPE, _MOST_SLOPE)
        return replace(self, _flat=ahead(self._flat, earlier._flat), slopes=slopes)

    def marginal(self, columns: Sequence[int]) -> Self:
        intercepts = self.intercepts
        return type(self)(
            [intercepts[j] for j in columns], self.slopes[list(columns)], [self.levels[j] for j in columns]
        )


def _log_masses(slots: LevelSlots, intercepts: Array, slopes: Array) -> Array:
    logs = intercepts + slots.spread(slopes) * slots.ranks
    logs -= slots.spread(np.maximum.reduceat(logs, slots.firsts, -1))
    return logs - slots.spread(np.log(slots.sums(np.exp(logs))))


def _tilted(slots: LevelSlots, intercepts: Array, slopes: Array, means: Array) -> Array:
    """Return slopes that bring the mean level nearer to `means`. A step that would lose likelihood is halved."""
    masses, offsets = np.exp(_log_masses(slots, intercepts, slopes)), slots.ranks - slots.spread(means)
    excess = slots.sums(masses * offsets)
    variances = slots.sums(masses * offsets * offsets) - excess * excess
    change = np.clip(-excess / np.maximum(variances, LEAST_MASS), -2, 2)
    change = np.clip(slopes + change, -_MOST_SLOPE, _MOST_SLOPE) - slopes
    for _ in range(_MOST_HALVINGS):
        loses = ~(slots.sums(masses * np.exp(slots.spread(change) * offsets)) <= 1 + 1e-14)
        if not loses.any():
            return slopes + change
        change = np.where(loses, change / 2, change)
    return slopes + change * ~loses
