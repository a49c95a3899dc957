"""A component in which some values have shares of their own. Users ask for one with `Heaped`."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import whole_number
from mixframe.basics.fields import ARRAYS_EQUAL, replace, vector
from mixframe.basics.lazy import lazy
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary, without_heaps
from mixframe.data.tables.levels import on_heaps
from mixframe.gaps.imputation import further_keys, gaps_filled, keyed_uniforms
from mixframe.kit.degeneracy import COLLAPSED
from mixframe.kit.independent import Links
from mixframe.kit.slots import Slots
from mixframe.protocol.base import Component, footing_of, law_of
from mixframe.protocol.facts import Law
from mixframe.protocol.gap_method import Evaluation
from mixframe.protocol.recipe import Recipe, started
from mixframe.protocol.support import Supports, supports_of
from mixframe.wrappers.common import (
    Positions,
    Wrapper,
    WrapperStack,
    WrapperStats,
    class_supports,
    independent_parts,
    spell_dict,
)

Heaps: TypeAlias = tuple[tuple[int, tuple[float, ...]], ...]
"""The positions of the columns that have heaps, each with their values."""

_MOST_COUNT_HEAPS = 10
"""A row is evaluated once for each way in which its counts may have come from heaps, which doubles with each column."""


def _heaps(heaps: Iterable[tuple[int, Iterable[float]]]) -> Heaps:
    return tuple((whole_number(j, "A column", 0), tuple(map(float, values))) for j, values in heaps)


class _Readings(NamedTuple):
    """The ways in which the rows of a block may have come about. A row has several if the base can give its heaps.

    `block` has each reading as the base sees it, and `links` joins it to the shares. If any row has several, `rows` has
    the row of each reading, and `firsts` the first reading of each row.
    """

    block: Block
    links: Links
    rows: np.ndarray | None
    firsts: np.ndarray | None


@attrs.frozen(slots=False)
class HeapedComponent(Wrapper):
    """Each value v of `heaps` has a share h, and the base takes the rest. It is what `Heaped` fits.

    A measurement at v has the probability h, and is a gap for the base. A whole number at v has the probability
    h + (1 − Σh) f(v), since the base can give it too. Any other value has 1 − Σh times the base's density.

    Attributes
    ----------
    base : Component
    heaps : tuple
        Pairs of a column's position and the values of its heaps.
    shares : ndarray
        Column after column: the share of each heap, and then that of the rest.
    """

    base: Component[Any]
    heaps: Heaps = attrs.field(converter=_heaps)
    shares: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)

    title: ClassVar[str] = "Heaped"

    def __attrs_post_init__(self) -> None:
        columns = [j for j, _ in self.heaps]
        if not columns or columns != sorted(set(columns)) or columns[-1] >= self.n_features:
            raise ValueError(f"heaps must be for different columns below {self.n_features}, in order; got {columns}.")
        if not all(
            values and len(set(values)) == len(values) and np.isfinite(values).all() for _, values in self.heaps
        ):
            raise ValueError("The heaps of a column must be different finite numbers.")
        are_shares = self.shares.shape == self._slots.owner.shape and (self.shares > 0).all()
        if not (are_shares and np.allclose(self._slots.sums(self.shares), 1)):
            raise ValueError(
                "shares must hold, for each column, positive shares of its heaps and its rest that sum to 1."
            )

    @classmethod
    def start_on_block(cls, block: Block, weights: Array, data: DataSummary, *, base: Recipe, heaps: Heaps) -> Self:
        supports, slots = class_supports(base, block.X.shape[1]), _slots_of(tuple(len(own) for _, own in heaps))
        X, is_hidden, counts = np.array(block.X, order="F"), np.zeros(block.X.shape, dtype=bool), []
        for (j, values), place in zip(heaps, _places(block.X, heaps), strict=True):
            # A count that the base can give too stays in place, and half of it counts for the heap.
            is_given = np.append(supports[j].discrete & supports[j].contains(values), True)
            own = np.bincount(place, weights, len(values) + 1) + data.row_weight / (len(values) + 1)
            counts.append(own / np.append(1 + is_given[:-1], 1))
            is_hidden[:, j] = ~is_given[place]
            X[is_hidden[:, j], j] = _stand_ins(block, weights, j, is_hidden[:, j])
        beside = weights * ~is_hidden.all(axis=1)
        first = started(
            base,
            block.with_values(X),
            beside if beside.sum() > 2 * data.row_weight else weights,
            without_heaps(data, heaps),
        )
        return cls.unchecked(base=first, heaps=heaps, shares=slots.normalized(np.concatenate(counts)))

    @classmethod
    def spell(cls, options: Mapping[str, Any], show: Callable[[Any], str]) -> str:
        def values_text(values: tuple[float, ...]) -> str:
            texts = [repr(value).removesuffix(".0") for value in values]
            return texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"

        (first, values), *_ = heaps = options["heaps"]
        entries = [((j,), values_text(own)) for j, own in heaps]
        return f"Heaped({show(options['base'])}, {values_text(values) if first is None else spell_dict(entries, show)})"

    def evaluate_stack(self, stack: WrapperStack, block: Block) -> Evaluation:
        readings, links, rows, firsts = block.view(("heaped", self.heaps, self._given_by_base), self._readings)
        log_density, summarize = stack.evaluate_parts([readings])
        log_density += links.row_sums(np.log(stack.own))
        if rows is None or firsts is None:
            return log_density, lambda weights: summarize(weights, links.tally(weights))

        of_rows = np.logaddexp.reduceat(log_density, firsts, -1)
        chances = np.nan_to_num(np.exp(log_density - of_rows.take(rows, -1)))

        def summarize_rows(weights: Array) -> WrapperStats:
            shared = weights.take(rows, -1) * chances
            return summarize(shared, links.tally(shared))

        return of_rows, summarize_rows

    def _readings(self, block: Block) -> _Readings:
        slots, columns = self._slots, [j for j, _ in self.heaps]
        rows, places = np.arange(len(block.X)), _places(block.X, self.heaps)
        for k, is_given in enumerate(self._given_by_base):
            # The second reading of a value that the base can give too is that it did.
            again = np.flatnonzero(np.append(is_given, False)[places[k]])
            rows, places = np.append(rows, rows[again]), np.concatenate([places, places[:, again]], axis=1)
            places[k, len(rows) - len(again) :] = len(is_given)
        order = np.argsort(rows, kind="stable")
        rows, places = rows[order], places[:, order]
        readings = block.select(rows)
        values = readings.X[:, columns].T
        links = Links(places + slots.firsts[:, None], ~np.isnan(values), len(slots.owner))
        readings.X[:, columns] = np.where(places < slots.sizes[:, None] - 1, np.nan, values).T
        if len(rows) == len(block.X):
            return _Readings(readings, links, None, None)
        return _Readings(readings, links, rows, np.searchsorted(rows, np.arange(len(block.X))))

    @lazy
    def _given_by_base(self) -> tuple[tuple[bool, ...], ...]:
        """For each heap, whether the base gives its value a probability too."""
        supports = supports_of(self.base, self.n_features)
        given = tuple(tuple((supports[j].discrete & supports[j].contains(own)).tolist()) for j, own in self.heaps)
        if sum(map(any, given)) > _MOST_COUNT_HEAPS:
            raise ValueError(f"counts that depend on one another can have heaps in at most {_MOST_COUNT_HEAPS} columns")
        return given

    def filled(self, block: Block, keys: np.ndarray | None) -> Array:
        hidden, (base_keys, *heap_keys) = np.array(block.X, order="F"), further_keys(keys, 1 + len(self.heaps))
        for (j, _), place, is_given in zip(self.heaps, _places(block.X, self.heaps), self._given_by_base, strict=True):
            hidden[~np.append(is_given, True)[place], j] = np.nan
        whole = gaps_filled(self.base, block.with_values(hidden), base_keys)
        if keys is None:
            whole = whole * self._rests + self._heap_moment(1)
        else:
            whole = self._with_heaps(whole, [keyed_uniforms(own, 1, 1)[:, 0] for own in heap_keys])
        return np.where(np.isnan(block.X), whole, block.X)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self._with_heaps(np.array(self.base.sample(n, rng), dtype=float), list(rng.random((len(self.heaps), n))))

    def _with_heaps(self, X: Array, uniforms: Sequence[Array]) -> Array:
        for (j, values), shares, u in zip(self.heaps, self._slots.split(self.shares), uniforms, strict=True):
            place = np.searchsorted(np.cumsum(shares[:-1]), u, side="right")
            X[:, j] = np.where(place < len(values), np.append(values, 0)[place], X[:, j])
        return X

    def part_data(self, data: DataSummary) -> list[DataSummary]:
        return [without_heaps(data, self.heaps)]

    def rebuilt(self, parts: Sequence[Component[Any]], own: Array) -> Self:
        return replace(self, base=parts[0], shares=own)

    @property
    def form(self) -> Hashable:
        return self.heaps

    def suits(self, options: Mapping[str, Any]) -> bool:
        return options["heaps"] == self.heaps

    def independent_parts(self) -> list[tuple[Positions, Component[Any]]]:
        return [(own, self._on(part, own)) for own, part in independent_parts(self.base)]

    def marginal(self, columns: Sequence[int]) -> Component[Any] | None:
        base = self.base.marginal(columns)
        return None if base is None else self._on(base, columns)

    def _on(self, base: Component[Any], columns: Sequence[int]) -> Component[Any]:
        """Put the heaps of some columns on a component for those columns."""
        own = {
            j: (values, shares) for (j, values), shares in zip(self.heaps, self._slots.split(self.shares), strict=True)
        }
        kept = [(k, *own[j]) for k, j in enumerate(columns) if j in own]
        if not kept:
            return base
        heaps, shares = tuple((k, values) for k, values, _ in kept), np.concatenate([shares for *_, shares in kept])
        return self.unchecked(base=base, heaps=heaps, shares=shares)

    @property
    def _slots(self) -> Slots:
        return _slots_of(tuple(len(values) for _, values in self.heaps))

    @property
    def own(self) -> Array:
        return self.shares

    def own_update(self, own: Array, sums: Array, steps: Array) -> Array:
        return self._slots.updated(own, sums)

    def own_leap(self, own: Array, earlier: Array, lengths: Array) -> Array:
        return self._slots.leap(own, earlier, lengths)

    @property
    def n_features(self) -> int:
        return self.base.n_features

    @property
    def n_parameters(self) -> int:
        return self.base.n_parameters + len(self.shares) - len(self.heaps)

    @lazy
    def column_support(self) -> Supports:
        supports = list(supports_of(self.base, self.n_features))
        for j, values in self.heaps:
            supports[j] = attrs.evolve(supports[j], heaps=values)
        return Supports(supports)

    def degeneracy(self, n_rows: float) -> str | None:
        """A component may lie wholly on a heap. But a few rows beside the heap must not make a spike."""
        if reason := self.base.degeneracy(n_rows):
            return reason
        footing, beside = footing_of(self.base), n_rows * self._rests
        few = {j for j, _ in self.heaps if 0.5 <= beside[j] < footing.ample_rows}
        return COLLAPSED if few and any(few & set(contact.columns) for contact in footing.contacts()) else None

    @property
    def _rests(self) -> Array:
        """The share of each column that is left to the base."""
        rests = np.ones(self.n_features)
        rests[[j for j, _ in self.heaps]] = self.shares[self._slots.firsts + self._slots.sizes - 1]
        return rests

    def _heap_moment(self, order: int, center: Array | None = None) -> Array:
        """Return Σ h (v − center)^order for each column."""
        moment = np.zeros(self.n_features)
        for (j, values), shares in zip(self.heaps, self._slots.split(self.shares), strict=True):
            moment[j] = shares[:-1] @ (np.array(values) - (0 if center is None else center[j])) ** order
        return moment

    def law(self) -> Law:
        base, rests = law_of(self.base), self._rests

        def mean() -> Array:
            return rests * base.mean() + self._heap_moment(1)

        def variances() -> Array:
            return rests * (base.variances() + (base.mean() - mean()) ** 2) + self._heap_moment(2, mean())

        def covariance() -> Array:
            matrix = base.covariance() * np.outer(rests, rests)
            np.fill_diagonal(matrix, variances())
            return matrix

        shares = {j: own[:-1] for (j, _), own in zip(self.heaps, self._slots.split(self.shares), strict=True)}
        return Law(
            mean, variances, covariance, base.is_sampled, level_shares=base.level_shares, heap_shares=lambda: shares
        )


def beside_heaps(component: Component[Any]) -> Component[Any]:
    """Return the law of the measurements that are on no heap. Heaps of whole numbers stay, as they are no exception."""
    if not isinstance(component, Wrapper):
        return component
    if isinstance(component, HeapedComponent) and not all(
        component.column_support[j].discrete for j, _ in component.heaps
    ):
        return component.base
    parts = list(map(beside_heaps, component.parts))
    is_same = all(new is old for new, old in zip(parts, component.parts, strict=True))
    return component if is_same else component.rebuilt(parts, component.own)


@lru_cache(maxsize=64)
def _slots_of(n_heaps: tuple[int, ...]) -> Slots:
    return Slots([count + 1 for count in n_heaps])


def _places(X: Array, heaps: Heaps) -> np.ndarray:
    """Return, for each column with heaps, the place of each row's heap among them, or else that of the rest."""
    places = np.empty((len(heaps), len(X)), dtype=np.int32)
    for place, (j, values) in zip(places, heaps, strict=True):
        place[:] = len(values)
        for k, value in enumerate(values):
            place[on_heaps(X[:, j], (value,))] = k
    return places


def _stand_ins(block: Block, weights: Array, column: int, is_hidden: np.ndarray) -> Array:
    """Return values for a start to put in place of hidden ones: quantiles of the others, drawn by each row's values."""
    order = np.flatnonzero(~is_hidden)[np.argsort(block.X[~is_hidden, column], kind="stable")]
    if not len(order):
        raise ValueError(f"all values of column {column} are on its heaps, which leaves none for the family")
    totals = np.cumsum(weights[order] if weights[order].any() else np.ones(len(order)))
    keys = np.ascontiguousarray(block.X[is_hidden]).view(np.int64).sum(axis=1)
    return block.X[order[np.searchsorted(totals, keyed_uniforms(keys, column, 1)[:, 0] * totals[-1])], column]
