"""Background noise for a table that has categories or counts."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.components.categorical import Categorical
from mixframe.components.noise import Noise
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary, of_columns, table_facts
from mixframe.kit.tallies import Tally
from mixframe.protocol.base import Component
from mixframe.wrappers.common import Positions
from mixframe.wrappers.heaped import HeapedComponent
from mixframe.wrappers.product import Product


class FixedCategorical(Categorical):
    """Levels whose probabilities are not estimated."""

    @property
    def n_parameters(self) -> int:
        return 0

    def _update(self, stats: Tally, steps: Array) -> Self:
        return self

    def _leap(self, earlier: Self, lengths: Array) -> Self:
        return self


class TableNoise(Product):
    """`Noise` on the numbers, times equal probabilities for the levels of each category."""

    is_noise: ClassVar[bool] = True
    title: ClassVar[str] = "Noise"

    @classmethod
    def start_on_block(cls, block: Block, weights: Array, data: DataSummary, *, roles: Sequence[str] = ()) -> Self:  # type: ignore[override]
        categories = tuple(j for j, role in enumerate(roles) if role == "category")
        numbers = tuple(j for j, role in enumerate(roles) if role != "category")
        factors: dict[tuple[int, ...], Component[Any]] = {}
        if numbers:
            # The box must hold the whole cell of each count, for the probabilities to sum to one.
            margin = np.isin(roles, ("count", "whole")) / 2
            widened = attrs.evolve(data, lower=data.lower - margin, upper=data.upper + margin)
            factors[numbers] = Noise.covering(of_columns(widened, numbers))
        if categories:
            levels = [table_facts(data).levels[j] for j in categories]
            factors[categories] = FixedCategorical([np.full(len(own), 1 / len(own)) for own in levels], levels)
        return cls(factors.values(), factors)

    @classmethod
    def families_in(cls, options: Mapping[str, Any]) -> list[tuple[Positions | None, Any]]:
        return []

    def adapt(self, data: DataSummary, **options: Any) -> Self:
        return self

    def marginal(self, columns: Sequence[int]) -> Component[Any] | None:
        part = super().marginal(columns)
        return part if part is None or part.is_noise else type(self)([part], [range(len(columns))])


class HeapedNoise(HeapedComponent):
    """Noise beside heaps, to which it must give a probability as the clusters do."""

    is_noise: ClassVar[bool] = True
    title: ClassVar[str] = "Noise"

    def adapt(self, data: DataSummary, **options: Any) -> Self:
        return self
