"""A component on transformed columns. Users ask for one with `Transformed`."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache, partial
from typing import Any, ClassVar, Self, TypeAlias

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import replace
from mixframe.basics.lazy import lazy
from mixframe.data.rows.block import Block
from mixframe.data.survey.column_maps import Transform
from mixframe.data.survey.floors import Contact
from mixframe.data.survey.overview import DataSummary, derived
from mixframe.data.tables.schema import RANGES
from mixframe.gaps.imputation import gaps_filled
from mixframe.protocol.base import Component, law_of, moment_draws
from mixframe.protocol.facts import Law, law_of_draws
from mixframe.protocol.gap_method import Evaluation
from mixframe.protocol.recipe import Recipe, started
from mixframe.protocol.support import REAL, Support, Supports, supports_of
from mixframe.wrappers.common import Positions, Wrapper, WrapperStack, independent_parts, spell_dict
from mixframe.wrappers.product import Product

Kinds: TypeAlias = Sequence[tuple[int, str]]
"""The positions of the columns that are transformed, each with its kind."""

HEAVY_WHEN_LOGGED = "In the data's units, a logged column's tail is so heavy that it is infinite or out of reach."

_FAR = 1e4
"""At this logarithm, every family's tail has taken its final form."""
_LONE_DRAW = 0.02
"""A moment is not estimated from samples if a single one makes up this share of it."""


@attrs.frozen(slots=False)
class TransformedComponent(Wrapper):
    """The law of x when z = T(x) follows another component: f(x) = f_z(T(x)) |T′(x)|. It is what `Transformed` fits.

    Attributes
    ----------
    base : Component
        The law of z.
    transform : record
        T, as the `kinds` of the columns ("none", "standard", "log" or "logit") and their `shift` and `scale`.
    """

    base: Component[Any]
    transform: Transform

    title: ClassVar[str] = "Transformed"

    def __attrs_post_init__(self) -> None:
        if self.base.n_features != self.n_features:
            raise ValueError(f"The transform has {self.n_features} columns, but its base has {self.base.n_features}.")

    @classmethod
    def start_on_block(cls, block: Block, weights: Array, data: DataSummary, *, base: Recipe, kinds: Kinds) -> Self:
        by_position = _by_position(kinds, block.X.shape[1])
        transform, mapped = derived(data, ("transform", by_position), partial(_fitted_to, by_position, data))
        return cls.unchecked(base=started(base, _mapped(block, transform)[0], weights, mapped), transform=transform)

    @classmethod
    def spell(cls, options: Mapping[str, Any], show: Callable[[Any], str]) -> str:
        if isinstance(kinds := options["kinds"], str):
            return f"Transformed({show(options['base'])}, {show(kinds)})"
        groups = [([j for j, own in kinds if own == kind], show(kind)) for kind in dict.fromkeys(k for _, k in kinds)]
        return f"Transformed({show(options['base'])}, {spell_dict(groups, show)})"

    def evaluate_stack(self, stack: WrapperStack, block: Block) -> Evaluation:
        mapped, log_jacobian = _mapped(block, self.transform)
        log_density, summarize = stack.evaluate_parts([mapped])
        log_density += log_jacobian
        return log_density, summarize

    def filled(self, block: Block, keys: np.ndarray | None) -> Array:
        # A logged value may have no mean, so it gets that of its logarithm, mapped back.
        whole = self.transform.backward(gaps_filled(self.base, _mapped(block, self.transform)[0], keys))
        return np.where(np.isnan(block.X), whole, block.X)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.transform.backward(self.base.sample(n, rng))

    def part_data(self, data: DataSummary) -> list[DataSummary]:
        # It keeps its shift and scale, to which its parameters refer.
        return [self.transform.summary(data)]

    @property
    def form(self) -> Hashable:
        return self.transform

    def suits(self, options: Mapping[str, Any]) -> bool:
        return _by_position(options["kinds"], self.n_features) == self.transform.kinds

    def independent_parts(self) -> list[tuple[Positions, Component[Any]]]:
        parts = []
        for own, part in independent_parts(self.base):
            transform = self.transform.of_columns(own)
            is_plain = set(transform.kinds) == {"none"}
            parts.append((own, part if is_plain else self.unchecked(base=part, transform=transform)))
        return parts

    @lazy
    def column_support(self) -> Supports:
        return _mapped_supports(self.transform, supports_of(self.base, self.n_features))

    @property
    def n_features(self) -> int:
        return len(self.transform.kinds)

    def marginal(self, columns: Sequence[int]) -> Component[Any] | None:
        base, transform = self.base.marginal(columns), self.transform.of_columns(columns)
        return base if base is None or set(transform.kinds) == {"none"} else type(self)(base, transform)

    def contacts(self) -> list[Contact]:
        def in_units(columns: Positions, value: float) -> float:
            return float(self.transform.of_columns(columns).backward(np.array([[value]]))[0, 0])

        return [Contact(own, None if value is None else in_units(own, value)) for own, value in super().contacts()]

    def law(self) -> Law:
        if len(parts := self.independent_parts()) > 1:
            return Product.unchecked(factors=tuple(p for _, p in parts), columns=tuple(own for own, _ in parts)).law()
        base, transform = law_of(self.base), self.transform

        def characteristic(columns: Sequence[int], t: Array) -> np.ndarray | None:
            own = transform.of_columns(columns)
            return None if own.bent else base.characteristic(columns, t * own.scale)

        if not transform.bent or (base.is_normal and "logit" not in transform.kinds):
            return _mapped_law(base, transform)._replace(characteristic=characteristic)
        return self._bent_law(base)._replace(characteristic=characteristic)

    def _bent_law(self, base: Law) -> Law:
        """Estimate the moments of the bent columns from draws, with NaN for those that do not exist."""
        bent, draws = self.transform.bent, cache(partial(moment_draws, self))
        sampled = law_of_draws(draws)
        straight = _mapped_law(base, replace(self.transform, kinds=("none",) * self.n_features))

        def moment(order: int, exact: Callable[[], Array], estimate: Callable[[], Array]) -> Array:
            sizes = np.abs(draws() - np.median(draws(), axis=0)) ** order
            is_steady = sizes.max(axis=0) <= _LONE_DRAW * order**2 * sizes.sum(axis=0)
            values = np.array(exact()) if len(bent) < self.n_features else np.empty(len(bent))
            values[bent] = np.where(is_steady[bent] & (self._tail_rates > order), estimate()[bent], np.nan)
            return values

        variances = partial(moment, 2, straight.variances, sampled.variances)
        return sampled._replace(
            mean=partial(moment, 1, straight.mean, sampled.mean),
            variances=variances,
            covariance=lambda: np.where(np.isnan(np.add.outer(own := variances(), own)), np.nan, sampled.covariance()),
        )

    @lazy
    def _tail_rates(self) -> Array:
        """For each bent column, the r for which its far tail falls like 1 / x^r. Only lower moments exist."""
        center, rates = np.median(self.base.sample(101, np.random.default_rng(0)), axis=0), []
        for j in self.transform.bent:
            margin, points = self.base.marginal([j]), np.array([center, center])
            points[:, j] += np.array([_FAR, 2 * _FAR]) / self.transform.scale[j]
            with np.errstate(all="ignore"):
                near, far = self.base.log_density(points) if margin is None else margin.log_density(points[:, [j]])
            rates.append((near - far) / _FAR if self.transform.kinds[j] == "log" and far > -np.inf else np.inf)
        return np.array(rates)


def _mapped_law(base: Law, transform: Transform) -> Law:
    """Return the moments under straight lines, and under exponentials if the base is normal."""
    bent, scale = transform.bent, np.array(transform.scale)

    def mean() -> Array:
        center = np.array(base.mean())
        if bent:
            center[bent] += (base.variances() * scale)[bent] / 2
        return transform.backward(center[None])[0]

    def variances() -> Array:
        values = base.variances() * scale**2
        if bent:
            values[bent] = np.expm1(values[bent]) * mean()[bent] ** 2
        return values

    def covariance() -> Array:
        values = base.covariance() * np.outer(scale, scale)
        if bent:
            values[np.ix_(bent, bent)] = np.expm1(values[np.ix_(bent, bent)])
            values[bent] *= mean()[bent, None]
            values[:, bent] *= mean()[bent]
        return values

    return Law(mean, variances, covariance, base.is_sampled, base.is_normal and not bent, base.level_shares)


def _mapped_supports(transform: Transform, supports: Sequence[Support]) -> Supports:
    return Supports(
        support
        if kind == "none" or (kind == "standard" and support is REAL)
        else Support(*transform.bounds_of(j, support.lower, support.upper), periodic=support.periodic)
        for j, (support, kind) in enumerate(zip(supports, transform.kinds, strict=True))
    )


def _mapped(block: Block, transform: Transform) -> tuple[Block, Array]:
    """Return the transformed rows, and the log of each one's Jacobian."""

    def forward(whole: Block) -> tuple[Block, Array]:
        Z, log_jacobian = transform.forward(whole.X)
        return whole.with_values(Z), log_jacobian

    return block.view(transform, forward)


def _by_position(kinds: Kinds, p: int) -> tuple[str, ...]:
    given = dict(kinds)
    return tuple(given.get(j, "none") for j in range(p))


def _fitted_to(kinds: tuple[str, ...], data: DataSummary) -> tuple[Transform, DataSummary]:
    """Return the transform for these data, and their summary under it."""
    for j, kind in enumerate(kinds):
        if not RANGES[kind][0] < data.lower[j] <= data.upper[j] < RANGES[kind][1]:
            raise ValueError(f"the {kind} of values from {data.lower[j]:g} to {data.upper[j]:g} does not exist")
    transform = Transform.for_data(kinds, data)
    return transform, transform.summary(data)
