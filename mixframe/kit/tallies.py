"""The base of families for independent columns of categories."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary, derived, table_facts
from mixframe.data.tables.levels import Levels, codes_of, slots_of
from mixframe.kit.independent import Independent, Links
from mixframe.kit.slots import Slots
from mixframe.protocol.facts import Law
from mixframe.protocol.recipe import StartsOnBlocks
from mixframe.protocol.statistics import Statistics
from mixframe.protocol.support import Supports, support_of_levels


@attrs.frozen(eq=False)
class Tally(Statistics):
    """The weight of the rows at each level, column after column."""

    counts: Array


class LevelSlots(Slots):
    """A slot for each level of each column. Components that are fitted together share one of these."""

    def __init__(self, levels: tuple[Levels, ...], ordered: bool) -> None:
        super().__init__([len(own) for own in levels])
        self.levels, self.codes = levels, [codes_of(own) for own in levels]
        self.supports = Supports(support_of_levels(own, ordered) for own in levels)
        self.ranks = np.arange(len(self.owner)) - self.spread(self.firsts).astype(float)
        self._key = self.sizes.tobytes(), np.concatenate(self.codes).tobytes()

    @classmethod
    def checked(cls, levels: Iterable[Iterable[Hashable]] | None, sizes: Sequence[int], ordered: bool) -> Self:
        given = map(range, sizes) if levels is None else levels
        named = tuple(tuple(v.item() if isinstance(v, np.generic) else v for v in own) for own in given)
        if not [len(set(own)) for own in named] == list(map(len, named)) == list(sizes):
            raise ValueError("levels must hold, for each column, one distinct level for each of its probabilities.")
        if any((np.diff(codes_of(own)) <= 0).any() for own in named):
            raise ValueError("Levels that are whole numbers must be given in rising order.")
        return cls(named, ordered)

    @classmethod
    def of_data(cls, data: DataSummary, ordered: bool) -> Self:
        """Columns whose levels nobody has listed have all the whole numbers in their range."""

        def slots() -> Any:
            ranges = zip(data.lower.tolist(), data.upper.tolist(), strict=True)
            return cls(table_facts(data).levels or tuple(tuple(range(int(a), int(b) + 1)) for a, b in ranges), ordered)

        return derived(data, ("levels", ordered), slots)

    def linked(self, block: Block) -> tuple[Links, np.ndarray]:
        """Link the rows to their slots, and find those with a value that is no code."""
        return block.view(self._key, self._linked)

    def _linked(self, block: Block) -> tuple[Links, np.ndarray]:
        columns = block.X.T
        offsets = columns - np.array([own[0] for own in self.codes])[:, None]
        slots = np.fmax(np.fmin(offsets, self.sizes[:, None] - 1.0), 0).astype(np.int32)
        seen = slots == offsets
        for j, own in enumerate(self.codes):
            if own[-1] - own[0] >= len(own):  # Only codes that are not consecutive need a search.
                slots[j], seen[j] = slots_of(self.levels[j], columns[j])
        slots += self.firsts[:, None]
        return Links(slots, seen, len(self.owner)), np.flatnonzero((~seen & ~np.isnan(columns)).any(axis=0))

    def first_masses(self, block: Block, weights: Array, data: DataSummary) -> Array:
        """Return the rows' shares, with one more row spread over the levels: EM takes long to leave a start at zero."""
        return self.normalized(self.linked(block)[0].tally(weights) + data.row_weight / self.spread(self.sizes))


class Leveled(StartsOnBlocks[Tally], Independent[Tally]):
    """A subclass has the fields `_slots` and `levels`, and `_masses`, the probability of each slot."""

    _slots: LevelSlots
    levels: tuple[Levels, ...]

    _joint_options: ClassVar[tuple[str, ...]] = ("levels", "_slots")

    @property
    def _supports(self) -> Supports:
        return self._slots.supports

    @property
    def joint_key(self) -> Hashable:
        return type(self), self.levels

    @property
    def probabilities(self) -> list[Array]:
        """For each column, the probability of each of its levels."""
        return self._slots.split(self._masses)  # type: ignore[attr-defined]

    @property
    def n_features(self) -> int:
        return len(self.levels)

    def _evaluate_logs(self, log_masses: Array, block: Block) -> tuple[Array, Callable[[Array], Tally]]:
        links, impossible = self._slots.linked(block)
        # A gap is multiplied by zero, so the table must be finite.
        never = log_masses == -np.inf
        log_density = links.row_sums(np.where(never, 0.0, log_masses))
        if never.any():
            log_density[links.row_sums(never.astype(float)) > 0] = -np.inf
        log_density[..., impossible] = -np.inf
        return log_density, lambda weights: Tally(links.tally(weights))

    def _quantiles(self, column: int, q: Array) -> Array:
        first, codes = self._slots.firsts[column], self._slots.codes[column]
        totals = np.cumsum(self._masses[first : first + len(codes)])  # type: ignore[attr-defined]
        return codes[totals.searchsorted(q * totals[-1])]

    def _law_mean(self) -> Array:
        return np.array([p @ codes for p, codes in zip(self.probabilities, self._slots.codes, strict=True)])

    def _law_variances(self) -> Array:
        columns = zip(self.probabilities, self._slots.codes, self._law_mean(), strict=True)
        return np.array([p @ (codes - mean) ** 2 for p, codes, mean in columns])

    def _own_law(self) -> Law:
        return super()._own_law()._replace(level_shares=lambda: dict(enumerate(self.probabilities)))
