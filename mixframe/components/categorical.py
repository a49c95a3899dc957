"""Independent categories. A mixture of them is a latent class model."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import lru_cache
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, replace, vector
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary, table_facts
from mixframe.data.tables.levels import Levels, codes_of, slots_of
from mixframe.kit.independent import LEAST_MASS, Independent, Links, leap_in_logs
from mixframe.protocol.facts import Law
from mixframe.protocol.statistics import Statistics
from mixframe.protocol.support import UNLISTED_LEVELS, Supports, support_of_levels


@attrs.frozen(eq=False)
class Tally(Statistics):
    """The weight of the rows at each level, column after column."""

    counts: Array


class _SupportsOfLevels:
    """Gives a component the supports of its levels, and tells of the class that its columns are categories."""

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return UNLISTED_LEVELS if instance is None else _layout(instance.levels).supports


@attrs.frozen(slots=False, init=False, repr=False)
class Categorical(Independent[Tally]):
    """Independent columns, each with a probability for each of its levels.

    A model translates a table's values. The component itself takes and gives codes: levels that are
    whole numbers or Booleans stand for themselves, and any others are numbered from 0.

    Parameters
    ----------
    probabilities : list of array-like
        For each column, those of its levels. They sum to one.
    levels : list of lists, optional
        For each column, its levels; whole numbers must rise. By default they are 0, 1, 2 and so on.
    """

    _masses: Array = attrs.field(eq=ARRAYS_EQUAL)
    levels: tuple[Levels, ...]

    _joint_options: ClassVar[tuple[str, ...]] = ("levels",)

    def __init__(self, probabilities: Iterable[ArrayLike], levels: Iterable[Iterable[Hashable]] | None = None) -> None:
        columns = [np.array(column, dtype=float) for column in probabilities]
        if not columns or not all(c.ndim == 1 and (c >= 0).all() and abs(c.sum() - 1) <= 1e-6 for c in columns):
            raise ValueError("probabilities must hold, for each column, a list of probabilities that sum to 1.")
        given = [range(len(column)) for column in columns] if levels is None else levels
        named = tuple(tuple(v.item() if isinstance(v, np.generic) else v for v in own) for own in given)
        if [len(set(own)) for own in named] != list(map(len, columns)) or sum(map(len, named)) > sum(map(len, columns)):
            raise ValueError("levels must hold, for each column, one distinct level for each of its probabilities.")
        if any((np.diff(codes_of(own)) <= 0).any() for own in named):
            raise ValueError("Levels that are whole numbers must be given in rising order.")
        self.__attrs_init__(vector(np.concatenate(columns)), named)

    def __repr__(self) -> str:
        return f"Categorical(probabilities={self.probabilities!r}, levels={self.levels!r})"

    @property
    def probabilities(self) -> list[Array]:
        """For each column, the probability of each of its levels."""
        return np.split(self._masses, _layout(self.levels).firsts[1:], axis=-1)

    column_support: ClassVar[Any] = _SupportsOfLevels()

    @property
    def n_features(self) -> int:
        return len(self.levels)

    @property
    def n_parameters(self) -> int:
        return len(self._masses) - len(self.levels)

    def _evaluate_block(self, block: Block) -> tuple[Array, Callable[[Array], Tally]]:
        layout = _layout(self.levels)
        links, impossible = block.view(layout, layout.linked)
        never = self._masses == 0
        log_density = links.row_sums(np.log(self._masses + never))
        if never.any():
            log_density[links.row_sums(never.astype(float)) > 0] = -np.inf
        log_density[..., impossible] = -np.inf
        return log_density, lambda weights: Tally(links.tally(weights))

    def _quantiles(self, column: int, q: Array) -> Array:
        totals = np.cumsum(self.probabilities[column])
        return codes_of(self.levels[column])[totals.searchsorted(q * totals[-1])]

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary) -> Self:
        levels = table_facts(data).levels or tuple(_whole_numbers(data, j) for j in range(X.shape[1]))
        layout = _layout(levels)
        slots, seen = layout.locate(X.T)
        counts = np.bincount(slots.ravel(), (seen * weights).ravel(), len(layout.column))
        # One more row, spread over the levels: EM takes long to leave a start at zero.
        masses = layout.normalized(counts + data.row_weight / layout.sizes[layout.column])
        component = object.__new__(cls)
        component.__attrs_init__(vector(masses), levels)
        return component

    def _update(self, stats: Tally, steps: Array) -> Self:
        layout = _layout(self.levels)
        counts = np.where(layout.totals(stats.counts) > 1e-200, stats.counts, self._masses)
        return replace(self, _masses=layout.normalized(counts))

    def _leap(self, earlier: Self, lengths: Array) -> Self:
        now, before = (np.maximum(masses, LEAST_MASS) for masses in (self._masses, earlier._masses))
        return replace(self, _masses=_layout(self.levels).normalized(leap_in_logs(now, before, lengths)))

    def marginal(self, columns: Sequence[int]) -> Self:
        probabilities = self.probabilities
        return type(self)([probabilities[j] for j in columns], [self.levels[j] for j in columns])

    def _law_mean(self) -> Array:
        return np.array([p @ codes_of(own) for p, own in zip(self.probabilities, self.levels, strict=True)])

    def _law_variances(self) -> Array:
        columns = zip(self.probabilities, self.levels, self._law_mean(), strict=True)
        return np.array([p @ (codes_of(own) - mean) ** 2 for p, own, mean in columns])

    def _own_law(self) -> Law:
        return super()._own_law()._replace(level_shares=lambda: dict(enumerate(self.probabilities)))


def _whole_numbers(data: DataSummary, column: int) -> Levels:
    """Return the levels of a column that nobody has listed."""
    return tuple(range(int(data.lower[column]), int(data.upper[column]) + 1))


class _Layout:
    """Where each level of each column lies in one flat vector."""

    def __init__(self, levels: tuple[Levels, ...]) -> None:
        codes = [codes_of(own) for own in levels]
        self.levels, self.sizes = levels, np.array([len(own) for own in levels])
        self.firsts = np.cumsum(self.sizes) - self.sizes
        self.column = np.repeat(np.arange(len(levels)), self.sizes)
        self.lowest = np.array([own[0] for own in codes])
        self.sparse = [j for j, own in enumerate(codes) if own[-1] - own[0] >= len(own)]
        self.supports = Supports(map(support_of_levels, levels))

    def locate(self, columns: Array) -> tuple[np.ndarray, np.ndarray]:
        """Return the slot of each code, and whether it is one. Consecutive codes need no search."""
        offsets = columns - self.lowest[:, None]
        slots = np.fmax(np.fmin(offsets, self.sizes[:, None] - 1.0), 0).astype(np.int32)
        seen = slots == offsets
        for j in self.sparse:
            slots[j], seen[j] = slots_of(self.levels[j], columns[j])
        slots += self.firsts[:, None]
        return slots, seen

    def linked(self, block: Block) -> tuple[Links, np.ndarray]:
        """Link the rows to their slots, and find those with a value that is no code."""
        slots, seen = self.locate(block.X.T)
        return Links(slots, seen, len(self.column)), np.flatnonzero((~seen & ~np.isnan(block.X.T)).any(axis=0))

    def totals(self, values: Array) -> Array:
        """Give each slot the sum over its column."""
        return np.add.reduceat(values, self.firsts, -1).take(self.column, -1)

    def normalized(self, counts: Array) -> Array:
        """Return the likeliest probabilities that are not below the floor."""
        floored = counts < LEAST_MASS * self.totals(counts)
        free = np.where(floored, 0.0, counts)
        return np.where(
            floored, LEAST_MASS, free * (1 - self.totals(np.where(floored, LEAST_MASS, 0.0))) / self.totals(free)
        )


_layout = lru_cache(maxsize=64)(_Layout)
