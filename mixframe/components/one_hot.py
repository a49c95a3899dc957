"""One category that is spread over several yes/no columns, as `pandas.get_dummies` makes them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.components.categorical import Categorical
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary, table_facts
from mixframe.data.tables.levels import Levels
from mixframe.gaps.drawing import choose_node
from mixframe.gaps.imputation import keyed_uniforms
from mixframe.kit.independent import LEAST_MASS
from mixframe.protocol.base import Component, law_of
from mixframe.protocol.facts import Footing, Law
from mixframe.protocol.gap_method import Evaluation
from mixframe.protocol.support import Supports, SupportsOfLevels, levels_by_column, support_of_levels
from mixframe.wrappers.common import Positions, Wrapper, WrapperStack


@attrs.frozen(slots=False)
class OneHot(Wrapper):
    """Columns of which at most one says yes in a row.

    Attributes
    ----------
    base : Categorical
        The law of the position of the column that says yes. If rows may have none, that is a last level.
    levels : tuple
        For each column, its values for no and for yes.
    """

    base: Component[Any]
    levels: tuple[Levels, ...]

    title: ClassVar[str] = "one-hot"
    column_support: ClassVar[Any] = SupportsOfLevels()

    def __attrs_post_init__(self) -> None:
        p = len(self.levels)
        are_outcomes = levels_by_column(self.base) in ({0: tuple(range(p))}, {0: tuple(range(p + 1))})
        if not are_outcomes or any(own != (0, 1) for own in self.levels):
            raise ValueError("One-hot columns each need the levels no and yes, and their base a level for each column.")

    @classmethod
    def start_on_block(cls, block: Block, weights: Array, data: DataSummary) -> Self:
        p = block.X.shape[1]
        given = table_facts(data).levels or ((0, 1),) * p
        if not all(set(own) <= {0, 1} for own in given) or (block.X.sum(axis=1) > 1).any():
            raise ValueError("one-hot columns must hold only 0 and 1, or False and True, with at most one 1 in a row")
        n_outcomes = p + (abs(data.center.sum() - 1) > 1e-9)
        counts = (
            np.r_[weights @ block.X, weights @ (1 - block.X.sum(axis=1))][:n_outcomes] + data.row_weight / n_outcomes
        )
        levels = tuple((False, True) if isinstance(own[0], bool) else (0, 1) for own in given)
        return cls.unchecked(base=Categorical([counts / counts.sum()]), levels=levels)

    @classmethod
    def spell(cls, options: Mapping[str, Any], show: Callable[[Any], str]) -> str:
        return f"Family({cls.title!r})" if show is repr else cls.title

    def _outcomes(self, block: Block) -> Block:
        """A row that says no throughout, where the fit saw none such, is missing as a new level would be."""
        p, has_none = self.n_features, self.base.n_parameters == self.n_features

        def outcomes(whole: Block) -> Block:
            yes, no = (whole.X == 1).sum(axis=1), (whole.X == 0).sum(axis=1)
            codes = np.where(yes == 1, (whole.X == 1).argmax(axis=1), np.where((no == p) & has_none, p, np.nan))
            is_impossible = (yes > 1) | (yes + no + np.isnan(whole.X).sum(axis=1) < p)
            return whole.with_values(np.where(is_impossible, -1.0, codes)[:, None])

        return block.view((OneHot, has_none), outcomes)

    def evaluate_stack(self, stack: WrapperStack, block: Block) -> Evaluation:
        return stack.evaluate_parts([self._outcomes(block)])

    def filled(self, block: Block, keys: np.ndarray | None) -> Array:
        masses = law_of(self.base).level_shares()[0]
        possible = np.c_[block.X != 0, np.ones(len(block.X))][:, : len(masses)] * (masses + LEAST_MASS)
        chosen = possible.argmax(axis=1) if keys is None else choose_node(possible, keyed_uniforms(keys, 1, 1)[:, 0])
        chosen[(block.X == 1).any(axis=1)] = -1
        return np.where(np.isnan(block.X), chosen[:, None] == np.arange(self.n_features), block.X)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return (self.base.sample(n, rng) == np.arange(self.n_features)).astype(float)

    @classmethod
    def families_in(cls, options: Mapping[str, Any]) -> list[tuple[Positions | None, Any]]:
        return []

    @classmethod
    def with_families(cls, options: Mapping[str, Any], families: Sequence[Any]) -> dict[str, Any]:
        return {}

    def adapt(self, data: DataSummary, **options: Any) -> Self:
        return self

    @property
    def form(self) -> Hashable:
        return self.levels

    @property
    def n_features(self) -> int:
        return len(self.levels)

    @property
    def _supports(self) -> Supports:
        return Supports(map(support_of_levels, self.levels))

    def _yes_shares(self) -> Array:
        return law_of(self.base).level_shares()[0][: self.n_features]

    def marginal(self, columns: Sequence[int]) -> Component[Any] | None:
        if len(columns) > 1:
            return super().marginal(columns)
        share = self._yes_shares()[columns[0]]
        return Categorical([[1 - share, share]], [self.levels[columns[0]]])

    def _footing(self) -> Footing:
        return super()._footing()._replace(bundles=self.part_columns)

    def law(self) -> Law:
        yes = self._yes_shares()
        return Law(
            lambda: yes,
            lambda: yes * (1 - yes),
            lambda: np.diag(yes) - np.outer(yes, yes),
            level_shares=lambda: dict(enumerate(np.c_[1 - yes, yes])),
        )
