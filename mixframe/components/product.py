"""A product of components over groups of columns. Users ask for one with `Columns`."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self, TypeAlias

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Seed
from mixframe.basics.arguments import generator, whole_number
from mixframe.basics.fields import replace
from mixframe.data.rows.block import add_up
from mixframe.data.survey.floors import Contact, DataSummary
from mixframe.gaps.imputation import gap_draws, gap_means
from mixframe.kit.composite import Composite, Recipe, evaluate_rows, spell_dict
from mixframe.numerics.patterns import Group, Patterns
from mixframe.protocol.base import Component
from mixframe.protocol.gap_method import Evaluation, GapMethod, Uniforms
from mixframe.protocol.stack import Stack, stack_of, update_occupied, update_some
from mixframe.protocol.support import Support, supports_of

Positions: TypeAlias = tuple[int, ...]
Parts: TypeAlias = Sequence[tuple[Positions, Recipe]]

_UNSEEN = 1e-8
"""A factor keeps its parameters if less than this share of its component's rows have any of its columns."""


@attrs.frozen(eq=False)
class ProductStats:
    """Each factor's statistics, or None if no row has its columns; the weight of those rows; and that of all."""

    factors: list[Any]
    seen: Array
    weight: Array

    def __add__(self, other: "ProductStats") -> "ProductStats":
        factors = [add_up(pair) for pair in zip(self.factors, other.factors, strict=True)]
        return ProductStats(factors, self.seen + other.seen, self.weight + other.weight)

    @property
    def shares(self) -> Array:
        """The share of the rows that each factor has seen."""
        return self.seen / (np.asarray(self.weight)[..., None] + 1e-300)


def _groups(columns: Iterable[Iterable[int]]) -> tuple[Positions, ...]:
    return tuple(tuple(whole_number(j, "A column", 0) for j in group) for group in columns)


def _components(factors: Iterable[Component[Any]]) -> tuple[Component[Any], ...]:
    return tuple(factors)


@attrs.frozen(slots=False)
class Product(Composite[ProductStats]):
    """Independent groups of columns, f(x) = Π f_k(the columns of group k). It is what `Columns` fits.

    Parameters
    ----------
    factors : sequence of Component
    columns : sequence of sequences of int
        The positions of each factor's columns. Together they hold 0 to p − 1, each once.
    """

    factors: tuple[Component[Any], ...] = attrs.field(converter=_components)
    columns: tuple[Positions, ...] = attrs.field(converter=_groups)

    def __attrs_post_init__(self) -> None:
        if not self.factors or not all(isinstance(factor, Component) for factor in self.factors):
            raise TypeError(f"factors must hold one or more components; got {self.factors!r}.")
        widths, listed = [factor.n_features for factor in self.factors], sorted(sum(self.columns, ()))
        if list(map(len, self.columns)) != widths or listed != list(range(len(listed))):
            raise ValueError(f"columns must deal 0 to p − 1 out to factors of {widths} columns; got {self.columns}.")

    def _independent_parts(self) -> list[tuple[Positions, Component[Any]]]:
        return [
            (tuple(own[j] for j in inner), part) for own, f in self._pairs() for inner, part in f._independent_parts()
        ]

    def _pairs(self) -> Iterator[tuple[Positions, Component[Any]]]:
        return zip(self.columns, self.factors, strict=True)

    def _joined(self, values: Iterable[Array]) -> Array:
        """Put the factors' values, which have their columns on the last axis, in the product's order."""
        return np.concatenate(list(values), axis=-1)[..., np.argsort(sum(self.columns, ()))]

    @property
    def column_support(self) -> tuple[Support, ...]:
        found = {j: s for own, f in self._pairs() for j, s in zip(own, supports_of(f, len(own)), strict=True)}
        return tuple(found[j] for j in range(len(found)))

    @property
    def n_features(self) -> int:
        return sum(map(len, self.columns))

    @property
    def n_parameters(self) -> int:
        return sum(factor.n_parameters for factor in self.factors)

    @property
    def n_shared_parameters(self) -> int:
        return sum(factor.n_shared_parameters for factor in self.factors)

    @property
    def joint_key(self) -> Hashable:
        return type(self), self.columns, *(factor.joint_key for factor in self.factors)

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Draw n rows, with a generator or a seed."""
        n, rng = whole_number(n, "n", 0), generator(rng)
        return self._joined(np.asarray(factor.sample(n, rng), dtype=float) for factor in self.factors)

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary, *, parts: Parts = ()) -> Self:
        factors = [family.initialize(_take(own, X), weights, data._of_columns(own)) for own, family in parts]
        product = object.__new__(cls)  # The checks would ask a user's family for a sample, to count its columns.
        vars(product).update(factors=tuple(factors), columns=tuple(own for own, _ in parts))
        return product

    @classmethod
    def _map_families(cls, options: Mapping[str, Any], function: Callable[[Any], Any]) -> dict[str, Any]:
        return {"parts": tuple((own, function(family)) for own, family in options["parts"])}

    @classmethod
    def _spell(cls, options: Mapping[str, Any], show: Callable[[Any], str]) -> str:
        (first, family), *_ = parts = options["parts"]
        entries = [(own, show(family)) for own, family in parts]
        return f"Columns({show(family) if first is None else spell_dict(entries, show)})"

    def adapt(self, data: DataSummary, **options: Any) -> Self:
        parts: Parts = options["parts"]
        if [(own, family.component) for own, family in parts] != [(own, type(f)) for own, f in self._pairs()]:
            raise ValueError("the starting mixture has other factors than the family")
        pairs = zip(self.factors, parts, strict=True)
        return self._with(factor.adapt(data._of_columns(own), **family.options) for factor, (own, family) in pairs)

    def _adapt_keeping_options(self, data: DataSummary) -> Self:
        return self._with(factor._adapt_keeping_options(data._of_columns(own)) for own, factor in self._pairs())

    def _with(self, factors: Iterable[Component[Any]]) -> Self:
        return replace(self, factors=tuple(factors))

    @classmethod
    def as_stack(cls, mixtures: Sequence[Sequence[Self]]) -> Stack:
        first = mixtures[0][0]
        stacks = [stack_of([[c.factors[k] for c in row] for row in mixtures]) for k in range(len(first.factors))]
        return ProductStack(stacks, _Template(first), np.zeros((len(mixtures), len(mixtures[0]))))

    @classmethod
    def joint_m_step(cls, components: Sequence[Self], stats: Sequence[ProductStats], step: float) -> list[Self]:
        updated = []
        for k, alike in enumerate(zip(*(component.factors for component in components), strict=True)):
            live = {g: own.factors[k] for g, own in enumerate(stats) if own.shares[k] >= _UNSEEN}
            updated.append(update_some(alike, live, step, np.array([own.seen[k] for own in stats])))
        return [c._with(factors) for c, factors in zip(components, zip(*updated, strict=True), strict=True)]

    @classmethod
    def tie(cls, components: Sequence[Self], weights: Array) -> list[Self]:
        tied = [alike[0].tie(list(alike), weights) for alike in zip(*(c.factors for c in components), strict=True)]
        return [c._with(factors) for c, factors in zip(components, zip(*tied, strict=True), strict=True)]

    def extrapolate(self, earlier: Self, length: float) -> Self:
        leaps = [now.extrapolate(before, length) for now, before in zip(self.factors, earlier.factors, strict=True)]
        return self if all(new is now for new, now in zip(leaps, self.factors, strict=True)) else self._with(leaps)

    def degeneracy(self, n_rows: float) -> str | None:
        return next(filter(None, (factor.degeneracy(n_rows) for factor in self.factors)), None)

    def marginal(self, columns: Sequence[int]) -> Component[Any] | None:
        factors, groups = [], []
        for own, factor in self._pairs():
            if places := [k for k, j in enumerate(columns) if j in own]:
                if (part := factor.marginal([own.index(columns[k]) for k in places])) is None:
                    return None
                factors.append(part)
                groups.append(places)
        return factors[0] if len(factors) == 1 else type(self)(factors, groups)

    @classmethod
    def _by_column(cls, options: Mapping[str, Any]) -> bool:
        if "factors" in options:  # The arguments of a fitted product.
            return False
        return all(family.component._by_column(family.options) for _, family in options["parts"])

    @classmethod
    def _column_cost(cls, options: Mapping[str, Any], n_features: int) -> float:
        parts = options["parts"]
        return sum(len(own) * f.component._column_cost(f.options, len(own)) for own, f in parts) / n_features

    def _floor_contacts(self) -> list[Contact]:
        return [
            Contact(tuple(own[j] for j in contact.columns), contact.value)
            for own, factor in self._pairs()
            for contact in factor._floor_contacts()
        ]

    @property
    def _creeps(self) -> bool:
        return any(factor._creeps for factor in self.factors)

    @property
    def _ample_rows(self) -> int:
        return max(factor._ample_rows for factor in self.factors)

    def _law_mean(self) -> Array:
        return self._joined(factor._law_mean() for factor in self.factors)

    def _law_variances(self) -> Array:
        return self._joined(factor._law_variances() for factor in self.factors)

    def _law_covariance(self) -> Array:
        covariance = np.zeros((self.n_features, self.n_features))
        for own, factor in self._pairs():
            covariance[np.ix_(own, own)] = factor._law_covariance()
        return covariance

    def _characteristic(self, columns: Sequence[int], t: Array) -> np.ndarray | None:
        own, factor = next(pair for pair in self._pairs() if columns[0] in pair[0])
        return factor._characteristic([own.index(j) for j in columns], t) if set(columns) <= set(own) else None

    def _level_shares(self) -> dict[int, dict[Any, float]]:
        return dict(sorted((own[j], shares) for own, f in self._pairs() for j, shares in f._level_shares().items()))

    def _aligned_to(self, reference: Self) -> Self:
        return self._with(
            mine._aligned_to(theirs) for mine, theirs in zip(self.factors, reference.factors, strict=True)
        )


def _take(columns: Positions, X: Array) -> Array:
    return X.T.take(columns, 0).T


@attrs.frozen(eq=False)
class _Template:
    """One product of a stack, for what all have in common."""

    product: Product

    _common_to_stack: ClassVar[bool] = True


@attrs.frozen(eq=False, slots=False)
class ProductStack(Stack):
    """A stack for each factor. `blank` holds only the shape (M, G), which changes as EM picks mixtures."""

    stacks: list[Stack]
    template: _Template
    blank: Array

    def evaluate(self, X: Array) -> Evaluation:
        return self._evaluate([(_take(own, X), None) for own in self.template.product.columns])

    def _evaluate(self, blocks: list[tuple[Array, Patterns | None]]) -> Evaluation:
        shape = self.blank.shape[0], self.blank.shape[1]
        pairs = zip(self.stacks, blocks, strict=True)
        (log_density, *others), summarizers = zip(*(evaluate_rows(s, shape, *rows) for s, rows in pairs), strict=True)
        for other in others:
            log_density += other

        def summarize(weights: Array) -> ProductStats:
            total = np.add.reduce(weights, -1)
            seen = [total if gaps is None else weights @ gaps.has_values for _, gaps in blocks]
            return ProductStats([own(weights) for own in summarizers], np.stack(seen, axis=-1), total)

        return log_density, summarize

    def m_step(self, stats: ProductStats, steps: Array) -> "ProductStack":
        occupied, stacks = stats.shares >= _UNSEEN, []
        for k, (stack, own) in enumerate(zip(self.stacks, stats.factors, strict=True)):
            if occupied[..., k].all():
                stacks.append(stack.m_step(own, steps))
            else:
                stacks.append(update_occupied(stack, own, steps, stats.seen[..., k], occupied[..., k]))
        return ProductStack(stacks, self.template, self.blank)

    def components(self, m: int) -> list[Product]:
        return list(map(self.template.product._with, zip(*(s.components(m) for s in self.stacks), strict=True)))

    def extrapolate(self, earlier: "ProductStack", lengths: Array) -> "ProductStack":
        leaps = [now.extrapolate(before, lengths) for now, before in zip(self.stacks, earlier.stacks, strict=True)]
        still = all(new is now for new, now in zip(leaps, self.stacks, strict=True))
        return self if still else ProductStack(leaps, self.template, self.blank)

    def _gap_method(self) -> GapMethod:
        return ProductGaps(self)


@attrs.frozen(eq=False)
class ProductGaps(GapMethod):
    """Each factor deals with the gaps in its own columns, in its own way."""

    stack: ProductStack

    def evaluate_block(self, patterns: Patterns) -> Evaluation:
        groups = self.stack.template.product.columns
        return self.stack._evaluate([patterns.view(own, partial(_take, own)) for own in groups])

    def evaluate(self, group: Group) -> Evaluation:
        blocks = [_take(own, group.X) for own in self.stack.template.product.columns]
        return self.stack._evaluate([(X, Patterns.of(X)) for X in blocks])

    def means(self, group: Group) -> Array:
        return self._filled(group, [gap_means] * len(self.stack.stacks))

    def draws(self, group: Group, uniforms: Uniforms) -> Array:
        # One number of a row seeds all that a factor needs for it.
        keys = (uniforms(len(self.stack.stacks)) * 2**53).astype(np.int64)
        return self._filled(group, [partial(gap_draws, keys=own) for own in keys.T])

    def _filled(self, group: Group, fills: Sequence[Callable[[Component[Any], Array], Array]]) -> Array:
        (product,) = self.stack.components(0)
        pairs = zip(fills, product._pairs(), strict=True)
        whole = product._joined(fill(factor, _take(own, group.X)) for fill, (own, factor) in pairs)
        return np.take_along_axis(whole, group.gaps.T, 1)
