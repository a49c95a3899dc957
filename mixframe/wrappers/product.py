"""A product of components over groups of columns. Users ask for one with `Columns`."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeAlias

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import whole_number
from mixframe.basics.lazy import lazy
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary, of_columns
from mixframe.gaps.imputation import further_keys, gaps_filled
from mixframe.protocol.base import Component, law_of
from mixframe.protocol.facts import Law
from mixframe.protocol.gap_method import Evaluation
from mixframe.protocol.recipe import Recipe, started
from mixframe.protocol.support import Supports, supports_of
from mixframe.wrappers.common import Positions, Wrapper, WrapperStack, independent_parts, spell_dict

Parts: TypeAlias = Sequence[tuple[Positions, Recipe]]


def _groups(columns: Iterable[Iterable[int]]) -> tuple[Positions, ...]:
    return tuple(tuple(whole_number(j, "A column", 0) for j in group) for group in columns)


def _components(factors: Iterable[Component[Any]]) -> tuple[Component[Any], ...]:
    return tuple(factors)


@attrs.frozen(slots=False)
class Product(Wrapper):
    """Independent groups of columns, f(x) = Π f_k(the columns of group k). It is what `Columns` fits.

    Parameters
    ----------
    factors : sequence of Component
    columns : sequence of sequences of int
        The positions of each factor's columns. Together they hold 0 to p − 1, each once.
    """

    factors: tuple[Component[Any], ...] = attrs.field(converter=_components)
    columns: tuple[Positions, ...] = attrs.field(converter=_groups)

    title: ClassVar[str] = "Columns"

    def __attrs_post_init__(self) -> None:
        if not self.factors or not all(isinstance(factor, Component) for factor in self.factors):
            raise TypeError(f"factors must hold one or more components; got {self.factors!r}.")
        widths, listed = [factor.n_features for factor in self.factors], sorted(sum(self.columns, ()))
        if list(map(len, self.columns)) != widths or listed != list(range(len(listed))):
            raise ValueError(f"columns must deal 0 to p − 1 out to factors of {widths} columns; got {self.columns}.")

    @classmethod
    def start_on_block(cls, block: Block, weights: Array, data: DataSummary, *, parts: Parts) -> Self:
        factors = [started(family, _columns_of(block, own), weights, of_columns(data, own)) for own, family in parts]
        return cls.unchecked(factors=tuple(factors), columns=tuple(own for own, _ in parts))

    @classmethod
    def spell(cls, options: Mapping[str, Any], show: Callable[[Any], str]) -> str:
        (first, family), *_ = parts = options["parts"]
        entries = [(own, show(family)) for own, family in parts]
        return f"Columns({show(family) if first is None else spell_dict(entries, show)})"

    def evaluate_stack(self, stack: WrapperStack, block: Block) -> Evaluation:
        return stack.evaluate_parts([_columns_of(block, own) for own in self.columns])

    def filled(self, block: Block, keys: np.ndarray | None) -> Array:
        blocks = [_columns_of(block, own) for own in self.columns]
        return self._joined(map(gaps_filled, self.factors, blocks, further_keys(keys, len(blocks))))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self._joined(np.asarray(factor.sample(n, rng), dtype=float) for factor in self.factors)

    @classmethod
    def families_in(cls, options: Mapping[str, Any]) -> list[tuple[Positions | None, Any]]:
        return list(options["parts"])

    @classmethod
    def with_families(cls, options: Mapping[str, Any], families: Sequence[Any]) -> dict[str, Any]:
        return {"parts": tuple((own, family) for (own, _), family in zip(options["parts"], families, strict=True))}

    @property
    def parts(self) -> tuple[Component[Any], ...]:
        return self.factors

    @property
    def part_columns(self) -> tuple[Positions, ...]:
        return self.columns

    def part_data(self, data: DataSummary) -> list[DataSummary]:
        return [of_columns(data, own) for own in self.columns]

    def rebuilt(self, parts: Sequence[Component[Any]], own: Array) -> Self:
        return self.unchecked(factors=tuple(parts), columns=self.columns)

    @property
    def form(self) -> Hashable:
        return self.columns

    def suits(self, options: Mapping[str, Any]) -> bool:
        return tuple(own for own, _ in options["parts"]) == self.columns

    def independent_parts(self) -> list[tuple[Positions, Component[Any]]]:
        return [(tuple(own[j] for j in inner), p) for own, f in self._pairs() for inner, p in independent_parts(f)]

    def _pairs(self) -> Iterator[tuple[Positions, Component[Any]]]:
        return zip(self.columns, self.factors, strict=True)

    def _joined(self, values: Iterable[Array]) -> Array:
        """Put the factors' values, which have their columns on the last axis, in the product's order."""
        return np.concatenate(list(values), axis=-1)[..., np.argsort(np.concatenate(self.columns))]

    @lazy
    def column_support(self) -> Supports:
        found = {j: s for own, f in self._pairs() for j, s in zip(own, supports_of(f, len(own)), strict=True)}
        return Supports(found[j] for j in range(len(found)))

    @property
    def n_features(self) -> int:
        return sum(map(len, self.columns))

    def marginal(self, columns: Sequence[int]) -> Component[Any] | None:
        factors, groups = [], []
        for own, factor in self._pairs():
            if places := [k for k, j in enumerate(columns) if j in own]:
                if (part := factor.marginal([own.index(columns[k]) for k in places])) is None:
                    return None
                factors.append(part)
                groups.append(places)
        return factors[0] if len(factors) == 1 else type(self)(factors, groups)

    def law(self) -> Law:
        laws = dict(zip(self.columns, map(law_of, self.factors), strict=True))

        def covariance() -> Array:
            whole = np.zeros((self.n_features, self.n_features))
            for own, law in laws.items():
                whole[np.ix_(own, own)] = law.covariance()
            return whole

        def characteristic(columns: Sequence[int], t: Array) -> np.ndarray | None:
            own = next(own for own in laws if columns[0] in own)
            return laws[own].characteristic([own.index(j) for j in columns], t) if set(columns) <= set(own) else None

        return Law(
            lambda: self._joined(law.mean() for law in laws.values()),
            lambda: self._joined(law.variances() for law in laws.values()),
            covariance,
            is_sampled=any(law.is_sampled for law in laws.values()),
            level_shares=lambda: {own[j]: p for own, law in laws.items() for j, p in law.level_shares().items()},
            heap_shares=lambda: {own[j]: p for own, law in laws.items() for j, p in law.heap_shares().items()},
            characteristic=characteristic,
        )


def _columns_of(block: Block, columns: Positions) -> Block:
    return block.view(("columns", columns), lambda whole: whole.with_values(whole.X.T.take(columns, 0).T))
