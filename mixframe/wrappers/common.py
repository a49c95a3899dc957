"""The base of families that are made of other families.

A wrapper has *parts*, which are components, and may have an array of its *own* parameters. By default it has one part,
its `base`, on all columns, and no parameters. The base class stacks, updates, ties and describes the parts. So a
wrapper says only how it is started, how its density and draws follow from those of its parts, and how it is spelled.
"""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self, TypeAlias

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Seed
from mixframe.basics.arguments import generator, whole_number
from mixframe.basics.fields import replace, vector
from mixframe.data.rows.block import Block, add_up
from mixframe.data.survey.floors import Contact
from mixframe.data.survey.overview import DataSummary
from mixframe.data.tables.conversion import finite_matrix
from mixframe.gaps.observed import evaluate_observed
from mixframe.protocol.base import Component, aligned, estimates_of, footing_of, moment_draws, readapted, workload_of
from mixframe.protocol.facts import Estimates, Footing, Law, Workload, law_of_draws
from mixframe.protocol.gap_method import Evaluation
from mixframe.protocol.leading_axes import map_arrays, pick
from mixframe.protocol.recipe import Recipe, StartsOnBlocks
from mixframe.protocol.stack import BlockStack, Stack, stack_of, tied_stack, update_occupied, update_some
from mixframe.protocol.support import REAL, Support, supports_of

Positions: TypeAlias = tuple[int, ...]

_NOTHING = vector(())
_UNSEEN = 1e-8
"""A part keeps its parameters if it has seen less than this share of its component's rows."""


@attrs.frozen(eq=False, slots=False)
class WrapperStats:
    """The sums of a wrapper, or of a stack of them.

    Attributes
    ----------
    parts : list
        Each part's statistics, or None if no row has its columns.
    weight : ndarray
        That of all the rows.
    seen : ndarray
        The weight that each part has seen, along a last axis.
    own
        The sums for the wrapper's own parameters.
    """

    parts: list[Any]
    weight: Array
    seen: Array
    own: Any = 0.0

    def __add__(self, other: "WrapperStats") -> "WrapperStats":
        parts = [add_up(pair) for pair in zip(self.parts, other.parts, strict=True)]
        return WrapperStats(parts, self.weight + other.weight, self.seen + other.seen, self.own + other.own)

    @property
    def occupied(self) -> np.ndarray:
        return self.seen > _UNSEEN * np.asarray(self.weight)[..., None]


class Wrapper(StartsOnBlocks[WrapperStats]):
    """A frozen attrs class whose `initialize` takes families among its options."""

    title: ClassVar[str]
    """The name of the public class that asks for it."""

    base: Component[Any]

    # What every wrapper states, with `start_on_block`.

    @classmethod
    @abstractmethod
    def spell(cls, options: Mapping[str, Any], show: Callable[[Any], str]) -> str:
        """Write a family with these options as its user would. `show` is `str` for a label, or `repr` for code."""

    @abstractmethod
    def evaluate_stack(self, stack: "WrapperStack", block: Block) -> Evaluation:
        """Do `BlockStack.evaluate_block` for a stack of wrappers like this one."""

    @abstractmethod
    def filled(self, block: Block, keys: np.ndarray | None) -> Array:
        """Do `BlockStack.filled`."""

    @abstractmethod
    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Do `sample`, with checked arguments."""

    # What a wrapper states if it has several parts, or shows them other data.

    @classmethod
    def families_in(cls, options: Mapping[str, Any]) -> list[tuple[Positions | None, Any]]:
        """Return the families among the options, each with its columns, or with None if it has them all."""
        return [(None, options["base"])]

    @classmethod
    def with_families(cls, options: Mapping[str, Any], families: Sequence[Any]) -> dict[str, Any]:
        return {**options, "base": families[0]}

    @property
    def parts(self) -> tuple[Component[Any], ...]:
        return (self.base,)

    @property
    def part_columns(self) -> tuple[Positions, ...]:
        return (tuple(range(self.n_features)),)

    def part_data(self, data: DataSummary) -> list[DataSummary]:
        """Describe the data as each part sees them."""
        return [data]

    def rebuilt(self, parts: Sequence[Component[Any]], own: Array) -> Self:
        return replace(self, base=parts[0])

    @property
    def form(self) -> Hashable:
        """What wrappers must agree in, beside their parts, to be stacked."""
        return None

    def suits(self, options: Mapping[str, Any]) -> bool:
        """Say whether a family with these options has this form."""
        return True

    def independent_parts(self) -> list[tuple[Positions, Component[Any]]]:
        """Return the groups of columns that are independent by construction, each with its own component."""
        return [(tuple(range(self.n_features)), self)]

    # What a wrapper states if it has parameters of its own. These arrays have the leading axes (M, G).

    @property
    def own(self) -> Array:
        return _NOTHING

    def own_update(self, own: Array, sums: Any, steps: Array) -> Array:
        return own

    def own_leap(self, own: Array, earlier: Array, lengths: Array) -> Array:
        return own

    def own_tie(self, own: Array, weights: Array) -> Array:
        return own

    # The protocol, from the parts.

    @classmethod
    def unchecked(cls, **fields: Any) -> Self:
        """Build one without the checks, which would ask a user's family for a sample to count its columns."""
        wrapper = object.__new__(cls)
        vars(wrapper).update(fields)
        return wrapper

    def evaluate(self, X: Array) -> tuple[Array, Callable[[Array], WrapperStats]]:
        with np.errstate(all="ignore"):
            log_density, summarize = self.as_stack([[self]]).evaluate(X)
        return log_density[0, 0], lambda weights: pick(summarize(np.asarray(weights, float)[None, None]), (0, 0))

    def log_density(self, X: Any) -> Array:
        """Return the log-density of each row: shape (n, p) to (n,). With gaps, that of its observed values."""
        return self.evaluate(finite_matrix(X, self.n_features))[0]

    def e_step_stats(self, X: Any, weights: Array) -> WrapperStats:
        return self.evaluate(finite_matrix(X, self.n_features))[1](weights)

    def m_step(self, stats: WrapperStats) -> Self:
        return self.damped_m_step(stats, 1.0)

    def damped_m_step(self, stats: WrapperStats, step: float) -> Self:
        return self.joint_m_step([self], [stats], step)[0]

    @classmethod
    def joint_m_step(cls, components: Sequence[Self], stats: Sequence[WrapperStats], step: float) -> list[Self]:
        parts = []
        for k, alike in enumerate(zip(*(component.parts for component in components), strict=True)):
            live = {g: sums.parts[k] for g, sums in enumerate(stats) if sums.occupied[k]}
            parts.append(update_some(alike, live, step, np.array([sums.seen[k] for sums in stats])))
        sums = map_arrays(lambda *arrays: np.array([arrays]), *(own.own for own in stats))
        own = components[0].own_update(np.array([[c.own for c in components]]), sums, np.array([float(step)]))
        return components[0].each_rebuilt(parts, own[0])

    @classmethod
    def tie(cls, components: Sequence[Self], weights: Array) -> list[Self]:
        parts = [alike[0].tie(list(alike), weights) for alike in zip(*(c.parts for c in components), strict=True)]
        own = components[0].own_tie(np.array([[c.own for c in components]]), np.asarray(weights)[None])
        return components[0].each_rebuilt(parts, own[0])

    def each_rebuilt(self, parts: Sequence[Sequence[Component[Any]]], own: Array) -> list[Self]:
        """Return G wrappers like this one, given G of each of its parts and G arrays of its own parameters."""
        return [self.rebuilt([part[g] for part in parts], values) for g, values in enumerate(own.copy())]

    @classmethod
    def as_stack(cls, mixtures: Sequence[Sequence[Self]]) -> "WrapperStack":
        first, parts = mixtures[0][0], [[c.parts for c in row] for row in mixtures]
        stacks = [stack_of([[own[k] for own in row] for row in parts]) for k in range(len(first.parts))]
        return WrapperStack(stacks, np.array([[c.own for c in row] for row in mixtures]), Template(first))

    def extrapolate(self, earlier: Self, length: float) -> Self:
        stack = self.as_stack([[self]])
        leap = stack.extrapolate(self.as_stack([[earlier]]), np.array([float(length)]))
        return self if leap is stack else leap.components(0)[0]

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Draw n rows, with a generator or a seed."""
        return self.draw(whole_number(n, "n", 0), generator(rng))

    @property
    def n_parameters(self) -> int:
        return sum(part.n_parameters for part in self.parts)

    @property
    def n_shared_parameters(self) -> int:
        return sum(part.n_shared_parameters for part in self.parts)

    @property
    def joint_key(self) -> Hashable:
        return type(self), self.form, *(part.joint_key for part in self.parts)

    def adapt(self, data: DataSummary, **options: Any) -> Self:
        families = [family for _, family in self.families_in(options)]
        if [family.component for family in families] != list(map(type, self.parts)) or not self.suits(options):
            raise ValueError(f"the starting mixture has other parts or columns than the family {self.title}")
        triples = zip(self.parts, self.part_data(data), families, strict=True)
        return self.rebuilt([part.adapt(own, **family.options) for part, own, family in triples], self.own)

    def degeneracy(self, n_rows: float) -> str | None:
        return next(filter(None, (part.degeneracy(n_rows) for part in self.parts)), None)

    @classmethod
    def _workload(cls, options: Mapping[str, Any]) -> Workload:
        families = cls.families_in(options)
        loads = [workload_of(family.component, family.options) for _, family in families]
        widths = [len(columns) if columns else 1 for columns, _ in families]
        cost = sum(width * load.cost for width, load in zip(widths, loads, strict=True)) / max(sum(widths), 1)
        return Workload(all(load.by_column for load in loads), cost or 1.0)

    def _footing(self) -> Footing:
        footings = list(map(footing_of, self.parts))
        pairs = zip(self.part_columns, footings, strict=True)
        return Footing(
            max(footing.ample_rows for footing in footings),
            all(footing.by_column for footing in footings),
            lambda: any(footing.creeps() for footing in footings),
            self.contacts,
            tuple(tuple(columns[j] for j in bundle) for columns, footing in pairs for bundle in footing.bundles),
        )

    def contacts(self) -> list[Contact]:
        """Do `Footing.contacts`."""
        return [
            Contact(tuple(columns[j] for j in contact.columns), contact.value)
            for columns, part in zip(self.part_columns, self.parts, strict=True)
            for contact in footing_of(part).contacts()
        ]

    def _own_law(self) -> Law:
        return self.law()

    def law(self) -> Law:
        return law_of_draws(partial(moment_draws, self))

    def _estimates(self) -> Estimates:
        found = [estimates_of(part).values for part in self.parts]
        return Estimates({f"{name} {k}": value for k, own in enumerate(found) for name, value in own.items()})

    def _adapt_keeping_options(self, data: DataSummary) -> Self:
        return self.rebuilt(list(map(readapted, self.parts, self.part_data(data))), self.own)

    def _aligned_to(self, reference: Self) -> Self:
        return self.rebuilt(list(map(aligned, self.parts, reference.parts)), self.own)


def independent_parts(component: Component[Any]) -> list[tuple[Positions, Component[Any]]]:
    """Do `Wrapper.independent_parts` for any component."""
    if isinstance(component, Wrapper):
        return component.independent_parts()
    return [(tuple(range(component.n_features)), component)]


def plain_parts(component: Component[Any]) -> list[Component[Any]]:
    """Return the components inside this one that are no wrappers."""
    if isinstance(component, Wrapper):
        return [plain for part in component.parts for plain in plain_parts(part)]
    return [component]


@attrs.frozen(eq=False)
class Template:
    """One wrapper of a stack, for what all have in common."""

    wrapper: Wrapper

    _common_to_stack: ClassVar[bool] = True


@attrs.frozen(eq=False, slots=False)
class WrapperStack(BlockStack):
    """A stack for each part, and the wrappers' own parameters."""

    stacks: list[Stack]
    own: Array
    template: Template

    def evaluate_block(self, block: Block) -> Evaluation:
        return self.template.wrapper.evaluate_stack(self, block)

    def evaluate_parts(self, blocks: Sequence[Block]) -> tuple[Array, Callable[..., WrapperStats]]:
        """Add the log-densities of the parts, each on its own block. The function takes any own sums too."""
        shape = self.own.shape[0], self.own.shape[1]
        pairs = zip(self.stacks, blocks, strict=True)
        (log_density, *others), summarizers = zip(*(evaluate_observed(s, shape, b) for s, b in pairs), strict=True)
        for other in others:
            log_density += other

        def summarize(weights: Array, own: Any = 0.0) -> WrapperStats:
            total, seen = np.add.reduce(weights, -1), np.empty((*shape, len(blocks)))
            for k, block in enumerate(blocks):
                seen[..., k] = total if block.patterns is None else weights @ block.has_values
            return WrapperStats([of_part(weights) for of_part in summarizers], total, seen, own)

        return log_density, summarize

    def filled(self, block: Block, keys: np.ndarray | None) -> Array:
        return self.components(0)[0].filled(block, keys)

    def m_step(self, stats: WrapperStats, steps: Array) -> "WrapperStack":
        occupied, pairs = stats.occupied, zip(self.stacks, stats.parts, strict=True)
        if occupied.all():
            stacks = [stack.m_step(sums, steps) for stack, sums in pairs]
        else:
            stacks = [
                update_occupied(stack, sums, steps, stats.seen[..., k], occupied[..., k])
                for k, (stack, sums) in enumerate(pairs)
            ]
        return WrapperStack(stacks, self.template.wrapper.own_update(self.own, stats.own, steps), self.template)

    def _tied(self, weights: Array) -> "WrapperStack":
        stacks = [tied_stack(stack, weights) for stack in self.stacks]
        return WrapperStack(stacks, self.template.wrapper.own_tie(self.own, weights), self.template)

    def components(self, m: int) -> list[Any]:
        return self.template.wrapper.each_rebuilt([stack.components(m) for stack in self.stacks], self.own[m])

    def extrapolate(self, earlier: "WrapperStack", lengths: Array) -> "WrapperStack":
        leaps = [now.extrapolate(before, lengths) for now, before in zip(self.stacks, earlier.stacks, strict=True)]
        if leaps and all(new is now for new, now in zip(leaps, self.stacks, strict=True)):
            return self
        return WrapperStack(leaps, self.template.wrapper.own_leap(self.own, earlier.own, lengths), self.template)


def spell_dict(entries: Sequence[tuple[Sequence[Any], str]], show: Callable[[Any], str]) -> str:
    """Write groups of columns and what each gets: in full as code, or briefly as a label."""
    if show is repr:
        return "{" + ", ".join(f"{own[0] if len(own) == 1 else tuple(own)!r}: {text}" for own, text in entries) + "}"
    keys = (", ".join(map(str, own)) if len(own) <= 3 else f"{len(own)} columns" for own, _ in entries)
    return "; ".join(f"{key}: {text}" for key, (_, text) in zip(keys, entries, strict=True))


def class_supports(family: Recipe, p: int) -> list[Support]:
    """Return the support that the plain family of each column declares, before any transform."""
    kind, supports = family.component, [REAL] * p
    inner = kind.families_in(family.options) if issubclass(kind, Wrapper) else []
    for columns, own in inner:
        for j, support in zip(columns or range(p), class_supports(own, len(columns) if columns else p), strict=True):
            supports[j] = support
    return supports if inner else list(supports_of(kind, p))
