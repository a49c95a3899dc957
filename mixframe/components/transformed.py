"""A component on transformed columns. Users ask for one with `Transformed`."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Self, TypeAlias

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Seed
from mixframe.basics.arguments import generator, whole_number
from mixframe.basics.fields import replace
from mixframe.components.gaussian import Gaussian
from mixframe.components.product import Product
from mixframe.data.survey.column_maps import Transform
from mixframe.data.survey.floors import Contact, DataSummary
from mixframe.data.tables.schema import RANGES
from mixframe.gaps.imputation import gap_draws, gap_means
from mixframe.kit.composite import Composite, Recipe, evaluate_rows, spell_dict
from mixframe.numerics.patterns import Group, Patterns
from mixframe.protocol.base import Component
from mixframe.protocol.gap_method import Evaluation, GapMethod, Uniforms
from mixframe.protocol.stack import Stack, stack_of
from mixframe.protocol.support import Support, supports_of

Kinds: TypeAlias = Sequence[tuple[int, str]]
"""The positions of the columns that are transformed, each with its kind."""

_LONE_DRAW = 0.02
"""A moment is not estimated from samples if a single one makes up this share of it."""


@attrs.frozen(slots=False)
class TransformedComponent(Composite[Any]):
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

    def __attrs_post_init__(self) -> None:
        if self.base.n_features != self.n_features:
            raise ValueError(f"The transform has {self.n_features} columns, but its base has {self.base.n_features}.")

    def _independent_parts(self) -> list[tuple[tuple[int, ...], Component[Any]]]:
        parts = []
        for own, part in self.base._independent_parts():
            transform = self.transform.of_columns(own)
            is_plain = set(transform.kinds) == {"none"}
            parts.append((own, part if is_plain else replace(self, base=part, transform=transform)))
        return parts

    @property
    def column_support(self) -> tuple[Support, ...]:
        supports = enumerate(zip(supports_of(self.base, self.n_features), self.transform.kinds, strict=True))
        return tuple(
            s if kind == "none" else Support(*self.transform.bounds_of(j, s.lower, s.upper), periodic=s.periodic)
            for j, (s, kind) in supports
        )

    @property
    def n_features(self) -> int:
        return len(self.transform.kinds)

    @property
    def n_parameters(self) -> int:
        return self.base.n_parameters

    @property
    def n_shared_parameters(self) -> int:
        return self.base.n_shared_parameters

    @property
    def joint_key(self) -> Hashable:
        return type(self), self.transform, self.base.joint_key

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Draw n rows, with a generator or a seed."""
        return self.transform.backward(self.base.sample(whole_number(n, "n", 0), generator(rng)))

    @classmethod
    def initialize(
        cls, X: Array, weights: Array, data: DataSummary, *, base: Recipe | None = None, kinds: Kinds = ()
    ) -> Self:
        assert base is not None
        transform, mapped = _fitted_to(_by_position(kinds, X.shape[1]), data)
        component = object.__new__(cls)  # The check would ask a user's family for a sample, to count its columns.
        vars(component).update(base=base.initialize(transform.forward(X)[0], weights, mapped), transform=transform)
        return component

    @classmethod
    def _map_families(cls, options: Mapping[str, Any], function: Callable[[Any], Any]) -> dict[str, Any]:
        return {"base": function(options["base"]), "kinds": options["kinds"]}

    @classmethod
    def _spell(cls, options: Mapping[str, Any], show: Callable[[Any], str]) -> str:
        if isinstance(kinds := options["kinds"], str):
            return f"Transformed({show(options['base'])}, {show(kinds)})"
        groups = [([j for j, own in kinds if own == kind], show(kind)) for kind in dict.fromkeys(k for _, k in kinds)]
        return f"Transformed({show(options['base'])}, {spell_dict(groups, show)})"

    def adapt(self, data: DataSummary, **options: Any) -> Self:
        # It keeps its shift and scale, to which its parameters refer.
        family: Recipe = options["base"]
        if (family.component, _by_position(options["kinds"], self.n_features)) != (
            type(self.base),
            self.transform.kinds,
        ):
            raise ValueError("the starting mixture has another transform or base than the family")
        return self._with(self.base.adapt(self.transform.summary(data), **family.options))

    def _adapt_keeping_options(self, data: DataSummary) -> Self:
        return self._with(self.base._adapt_keeping_options(self.transform.summary(data)))

    def _with(self, base: Component[Any]) -> Self:
        return self if base is self.base else replace(self, base=base)

    @classmethod
    def as_stack(cls, mixtures: Sequence[Sequence[Self]]) -> Stack:
        bases = stack_of([[component.base for component in row] for row in mixtures])
        return TransformedStack(bases, mixtures[0][0].transform, np.zeros((len(mixtures), len(mixtures[0]))))

    @classmethod
    def joint_m_step(cls, components: Sequence[Self], stats: Sequence[Any], step: float) -> list[Self]:
        bases = components[0].base.joint_m_step([c.base for c in components], stats, step)
        return [c._with(base) for c, base in zip(components, bases, strict=True)]

    @classmethod
    def tie(cls, components: Sequence[Self], weights: Array) -> list[Self]:
        bases = components[0].base.tie([c.base for c in components], weights)
        return [c._with(base) for c, base in zip(components, bases, strict=True)]

    def extrapolate(self, earlier: Self, length: float) -> Self:
        return self._with(self.base.extrapolate(earlier.base, length))

    def degeneracy(self, n_rows: float) -> str | None:
        return self.base.degeneracy(n_rows)

    def marginal(self, columns: Sequence[int]) -> Component[Any] | None:
        base, transform = self.base.marginal(columns), self.transform.of_columns(columns)
        return base if base is None or set(transform.kinds) == {"none"} else type(self)(base, transform)

    @classmethod
    def _by_column(cls, options: Mapping[str, Any]) -> bool:
        return "kinds" in options and options["base"].component._by_column(options["base"].options)

    @classmethod
    def _column_cost(cls, options: Mapping[str, Any], n_features: int) -> float:
        return options["base"].component._column_cost(options["base"].options, n_features)

    def _floor_contacts(self) -> list[Contact]:
        def in_units(columns: tuple[int, ...], value: float) -> float:
            return float(self.transform.of_columns(columns).backward(np.array([[value]]))[0, 0])

        return [c if c.value is None else Contact(c.columns, in_units(*c)) for c in self.base._floor_contacts()]  # type: ignore[arg-type]

    @property
    def _creeps(self) -> bool:
        return self.base._creeps

    @property
    def _ample_rows(self) -> int:
        return self.base._ample_rows

    @property
    def _is_log_normal(self) -> bool:
        return type(self.base) is Gaussian and "logit" not in self.transform.kinds

    def _as_product(self) -> Product | None:
        parts = self._independent_parts()
        return Product([part for _, part in parts], [own for own, _ in parts]) if len(parts) > 1 else None

    def _law_mean(self) -> Array:
        if product := self._as_product():
            return product._law_mean()
        if self.transform.bent and not self._is_log_normal:
            return self._steady_draws(1).mean(axis=0)
        mean = np.array(self.base._law_mean())
        if bent := self.transform.bent:
            mean[bent] += (self.base._law_variances() * self.transform.scale)[bent] / 2
        return self.transform.backward(mean[None])[0]

    def _law_variances(self) -> Array:
        if product := self._as_product():
            return product._law_variances()
        if self.transform.bent and not self._is_log_normal:
            return self._steady_draws(2).var(axis=0, ddof=1)
        variances = self.base._law_variances() * np.square(self.transform.scale)
        if bent := self.transform.bent:
            variances[bent] = np.expm1(variances[bent]) * self._law_mean()[bent] ** 2
        return variances

    def _law_covariance(self) -> Array:
        if product := self._as_product():
            return product._law_covariance()
        if self.transform.bent and not self._is_log_normal:
            return np.atleast_2d(np.cov(self._steady_draws(2).T))
        covariance = self.base._law_covariance() * np.outer(self.transform.scale, self.transform.scale)
        if bent := self.transform.bent:
            covariance[np.ix_(bent, bent)] = np.expm1(covariance[np.ix_(bent, bent)])
            covariance[bent] *= self._law_mean()[bent, None]
            covariance[:, bent] *= self._law_mean()[bent]
        return covariance

    def _steady_draws(self, order: int) -> Array:
        """Return draws to estimate a moment from, unless the tail is so heavy that they would not settle."""
        draws = self._moment_draws()
        sizes = np.abs(draws - np.median(draws, axis=0)) ** order
        if not (sizes.max(axis=0) <= _LONE_DRAW * order**2 * sizes.sum(axis=0)).all():
            raise ValueError("In the data's units its tail is so heavy that the moment is infinite or out of reach.")
        return draws

    def _characteristic(self, columns: Sequence[int], t: Array) -> np.ndarray | None:
        own = self.transform.of_columns(columns)
        return None if own.bent else self.base._characteristic(columns, t * own.scale)

    def _level_shares(self) -> dict[int, dict[Any, float]]:
        return self.base._level_shares()

    def _estimates(self) -> dict[str, Array]:
        return self.base._estimates()

    def _aligned_to(self, reference: Self) -> Self:
        return self._with(self.base._aligned_to(reference.base))


def _by_position(kinds: Kinds, p: int) -> tuple[str, ...]:
    given = dict(kinds)
    return tuple(given.get(j, "none") for j in range(p))


def _fitted_to(kinds: tuple[str, ...], data: DataSummary) -> tuple[Transform, DataSummary]:
    """Return the transform for these data and their summary under it, which all starts share."""
    if kinds not in data._derived:
        for j, kind in enumerate(kinds):
            if not RANGES[kind][0] < data.lower[j] <= data.upper[j] < RANGES[kind][1]:
                raise ValueError(f"the {kind} of values from {data.lower[j]:g} to {data.upper[j]:g} does not exist")
        transform = Transform.for_data(kinds, data)
        data._derived[kinds] = transform, transform.summary(data)
    return data._derived[kinds]


@attrs.frozen(eq=False, slots=False)
class TransformedStack(Stack):
    """The stack of the bases. `blank` holds only the shape (M, G), which changes as EM picks mixtures."""

    base: Stack
    transform: Transform
    blank: Array

    def evaluate(self, X: Array) -> Evaluation:
        return self._evaluate(*self.transform.forward(X), None)

    def _evaluate(self, Z: Array, log_jacobian: Array, patterns: Patterns | None) -> Evaluation:
        log_density, summarize = evaluate_rows(self.base, (self.blank.shape[0], self.blank.shape[1]), Z, patterns)
        log_density += log_jacobian
        return log_density, summarize

    def m_step(self, stats: Any, steps: Array) -> "TransformedStack":
        return TransformedStack(self.base.m_step(stats, steps), self.transform, self.blank)

    def components(self, m: int) -> list[TransformedComponent]:
        components = []
        for base in self.base.components(m):
            components.append(component := object.__new__(TransformedComponent))
            vars(component).update(base=base, transform=self.transform)
        return components

    def extrapolate(self, earlier: "TransformedStack", lengths: Array) -> "TransformedStack":
        leap = self.base.extrapolate(earlier.base, lengths)
        return self if leap is self.base else TransformedStack(leap, self.transform, self.blank)

    def _gap_method(self) -> GapMethod:
        return TransformedGaps(self)


@attrs.frozen(eq=False)
class TransformedGaps(GapMethod):
    """The base deals with the gaps. A logged value may have no mean, so it gets that of its logarithm, mapped back."""

    stack: TransformedStack

    def evaluate_block(self, patterns: Patterns) -> Evaluation:
        Z, log_jacobian = self.stack.transform.forward(patterns.X)
        return self.stack._evaluate(Z, log_jacobian, patterns.view(self.stack.transform, lambda _: Z)[1])

    def evaluate(self, group: Group) -> Evaluation:
        Z, log_jacobian = self.stack.transform.forward(group.X)
        return self.stack._evaluate(Z, log_jacobian, Patterns.of(Z))

    def means(self, group: Group) -> Array:
        return self._filled(group, gap_means)

    def draws(self, group: Group, uniforms: Uniforms) -> Array:
        return self._filled(group, partial(gap_draws, keys=(uniforms(1)[:, 0] * 2**53).astype(np.int64)))

    def _filled(self, group: Group, fill: Callable[[Component[Any], Array], Array]) -> Array:
        transform, (base,) = self.stack.transform, self.stack.base.components(0)
        return np.take_along_axis(transform.backward(fill(base, transform.forward(group.X)[0])), group.gaps.T, 1)
