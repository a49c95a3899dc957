"""Independent categories. A mixture of them is a latent class model."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, replace, vector
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary
from mixframe.data.tables.levels import Levels
from mixframe.kit.tallies import Leveled, LevelSlots, Tally
from mixframe.protocol.support import SupportsOfLevels


@attrs.frozen(slots=False, init=False, repr=False)
class Categorical(Leveled):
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
    _slots: LevelSlots = attrs.field(eq=False)

    column_support: ClassVar[Any] = SupportsOfLevels()

    def __init__(self, probabilities: Iterable[ArrayLike], levels: Iterable[Iterable[Hashable]] | None = None) -> None:
        columns = [np.array(column, dtype=float) for column in probabilities]
        if not columns or not all(c.ndim == 1 and (c >= 0).all() and abs(c.sum() - 1) <= 1e-6 for c in columns):
            raise ValueError("probabilities must hold, for each column, a list of probabilities that sum to 1.")
        slots = LevelSlots.checked(levels, list(map(len, columns)), ordered=False)
        self.__attrs_init__(vector(np.concatenate(columns)), slots.levels, slots)

    def __repr__(self) -> str:
        return f"Categorical(probabilities={self.probabilities!r}, levels={self.levels!r})"

    @property
    def n_parameters(self) -> int:
        return len(self._masses) - len(self.levels)

    def _evaluate_block(self, block: Block) -> tuple[Array, Callable[[Array], Tally]]:
        return self._evaluate_logs(np.log(self._masses), block)

    @classmethod
    def start_on_block(cls, block: Block, weights: Array, data: DataSummary) -> Self:
        slots, component = LevelSlots.of_data(data, ordered=False), object.__new__(cls)
        component.__attrs_init__(vector(slots.first_masses(block, weights, data)), slots.levels, slots)
        return component

    def _update(self, stats: Tally, steps: Array) -> Self:
        return replace(self, _masses=self._slots.updated(self._masses, stats.counts))

    def _leap(self, earlier: Self, lengths: Array) -> Self:
        return replace(self, _masses=self._slots.leap(self._masses, earlier._masses, lengths))

    def marginal(self, columns: Sequence[int]) -> Self:
        probabilities = self.probabilities
        return type(self)([probabilities[j] for j in columns], [self.levels[j] for j in columns])
