"""A family of components with its options, and the names of the built-in families."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, TypeAlias

import attrs

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import choice
from mixframe.components.binomial import Binomial
from mixframe.components.categorical import Categorical
from mixframe.components.contaminated import ContaminatedGaussian
from mixframe.components.gaussian import Gaussian
from mixframe.components.hyperbolic import GeneralizedHyperbolic
from mixframe.components.mssal.definition import MSSAL
from mixframe.components.multiple_scaled_contaminated import MultipleScaledContaminated
from mixframe.components.multiple_scaled_gh import MultipleScaledGH
from mixframe.components.multiple_scaled_t import MultipleScaledT
from mixframe.components.negative_binomial import NegativeBinomial
from mixframe.components.nig import NormalInverseGaussian
from mixframe.components.one_hot import OneHot
from mixframe.components.ordinal import Ordinal
from mixframe.components.poisson import Poisson
from mixframe.components.sal import SAL
from mixframe.components.skew_normal import SkewNormal
from mixframe.components.skew_t import SkewT
from mixframe.components.student_t import StudentT
from mixframe.components.variance_gamma import VarianceGamma
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.density.density_component import DensityComponent
from mixframe.kit.fixing import Fixable
from mixframe.kit.independent import Independent
from mixframe.protocol.base import Component, workload_of
from mixframe.protocol.recipe import starts_on_blocks
from mixframe.wrappers.common import Wrapper

BUILT_IN: dict[str, type[Component[Any]]] = {
    "gaussian": Gaussian,
    "sal": SAL,
    "mssal": MSSAL,
    "t": StudentT,
    "skew-normal": SkewNormal,
    "skew-t": SkewT,
    "multiple-scaled-t": MultipleScaledT,
    "nig": NormalInverseGaussian,
    "variance-gamma": VarianceGamma,
    "gh": GeneralizedHyperbolic,
    "categorical": Categorical,
    "ordinal": Ordinal,
    "one-hot": OneHot,
    "poisson": Poisson,
    "negative-binomial": NegativeBinomial,
    "binomial": Binomial,
    "contaminated": ContaminatedGaussian,
    "multiple-scaled-contaminated": MultipleScaledContaminated,
    "multiple-scaled-gh": MultipleScaledGH,
}
CONTINUOUS = tuple(name for name, family in BUILT_IN.items() if not issubclass(family, Independent | Wrapper))
"""The names of the families for real numbers."""


@attrs.frozen(init=False, repr=False, eq=False)
class Family:
    """A family with options, such as `Family("gaussian", structure="VEE")`.

    Parameters
    ----------
    family : str, Component subclass or Family
        The name of a built-in family, such as "gaussian", "t" or "mssal", in any letter case, or a class.
    **options
        The keyword arguments of the class's `initialize`. For a `kit.DensityComponent` they are its
        fields. Naming a parameter, as in `mean=[0, 0]`, fixes it at the value.
        `Columns` and `Transformed` pass an option on to those of their families that take it.

    Attributes
    ----------
    component : type
        The `Component` subclass.
    """

    component: type[Component[Any]]
    _options: dict[str, Any]

    def __init__(self, family: "str | type[Component[Any]] | Family", /, **options: Any) -> None:
        if isinstance(family, Family) and issubclass(family.component, Wrapper) and options:
            family, options = _passing_on(family, options), {}
        if isinstance(family, Family):
            options = {**family.options, **options}
            family = family.component
        if isinstance(family, str):
            family = BUILT_IN[choice(family.replace("_", "-"), "family", BUILT_IN)]
        if not (isinstance(family, type) and issubclass(family, Component)):
            hint = (
                " Pass its class, or put it in a list of families to keep it as it is."
                if isinstance(family, Component)
                else ""
            )
            raise ValueError(
                f"Unknown family {family!r}. Give a Component subclass or one of: {', '.join(BUILT_IN)}.{hint}"
            )
        if inspect.isabstract(family):
            missing = ", ".join(sorted(family.__abstractmethods__))
            raise TypeError(f"The family {family.__name__} does not define: {missing}.")
        self.__attrs_init__(family, {name: _checked(family, name, options[name]) for name in sorted(options)})

    @property
    def options(self) -> Mapping[str, Any]:
        """The options, by name."""
        return MappingProxyType(self._options)

    @property
    def name(self) -> str:
        """The name of a built-in family, or else of the class."""
        return family_name(self.component)

    def initialize(self, X: Array, weights: Array, data: DataSummary) -> Component[Any]:
        """Return a first component for the weighted rows."""
        return self.component.initialize(X, weights, data, **self._options)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and (self.component, self._options) == (other.component, other._options)

    def __hash__(self) -> int:
        return hash(self.component)

    def __str__(self) -> str:
        if issubclass(self.component, Wrapper):
            return self.component.spell(self._options, str)
        options = ", ".join(f"{name}={value}" for name, value in self._options.items())
        return f"{self.name}({options})" if options else self.name

    def __repr__(self) -> str:
        if issubclass(self.component, Wrapper):
            return self.component.spell(self._options, repr)
        name = repr(self.name) if self.component in BUILT_IN.values() else self.name
        return f"Family({', '.join([name, *(f'{k}={v!r}' for k, v in self._options.items())])})"


def map_leaves(family: Family, function: Callable[[Family], Family]) -> Family:
    """Apply a function to a plain family, or to each one inside a wrapper."""
    kind, options = family.component, family.options
    if not issubclass(kind, Wrapper) or not kind.families_in(options):
        return function(family)
    inner = [map_leaves(own, function) for _, own in kind.families_in(options)]
    return Family(kind, **kind.with_families(options, inner))


def leaves_of(family: Family) -> list[Family]:
    """Return a plain family, or those inside a wrapper."""
    inner = family.component.families_in(family.options) if issubclass(family.component, Wrapper) else []
    return [leaf for _, own in inner for leaf in leaves_of(own)] or [family]


def _passing_on(family: Family, options: Mapping[str, Any]) -> Family:
    def taken_by(leaf: Family) -> dict[str, Any]:
        return {name: value for name, value in options.items() if name in option_names(leaf.component)}

    if unknown := set(options).difference(*map(taken_by, leaves_of(family))):
        raise ValueError(f"Unknown option {min(unknown)!r}: none of the families in {family} takes it.")
    return map_leaves(family, lambda leaf: Family(leaf, **taken_by(leaf)))


def needs_no_matrix(families: Iterable[Any]) -> bool:
    """Say whether none of the families needs a p × p matrix. Known components among them are passed over."""
    return all(workload_of(f.component, f.options).by_column for f in families if isinstance(f, Family))


def joint_columns(families: Iterable[Any], columns: Sequence[int]) -> list[int]:
    """Return the columns that are in a full matrix under any of some bound families."""
    found: set[int] = set()
    for family in {id(family): family for family in families if isinstance(family, Family)}.values():
        if issubclass(family.component, Wrapper):
            for own, part in family.component.families_in(family.options):
                found.update(joint_columns([part], [columns[k] for k in own] if own else columns))
        elif not needs_no_matrix([family]):
            found.update(columns)
    return sorted(found)


def family_name(component: type) -> str:
    if issubclass(component, Wrapper):
        return component.title
    return next((name for name, known in BUILT_IN.items() if known is component), component.__name__)


def option_names(component: type[Component[Any]]) -> list[str]:
    """Return the options that a family takes, with "**" if it takes any."""
    initializer = getattr(component, "start_on_block" if starts_on_blocks(component) else "initialize")
    parameters = list(inspect.signature(initializer).parameters.values())[3:]
    names = ["**" if p.kind is p.VAR_KEYWORD else p.name for p in parameters]
    if names[-1:] == ["**"] and parameters[-1].name == "fixed" and issubclass(component, Fixable):
        return list(dict.fromkeys([*names[:-1], *component._fixable()]))
    if names == ["**"] and issubclass(component, DensityComponent):
        inherited = attrs.fields_dict(DensityComponent)  # type: ignore[type-abstract]
        own = [f for f in attrs.fields(component) if f.name not in inherited]
        return [f.alias for f in sorted(own, key=lambda f: "constraint" in f.metadata)]
    return names


def _checked(component: type[Component[Any]], name: str, value: Any) -> Any:
    known = option_names(component)
    if name not in known and "**" not in known:
        choices = f"Its options are: {', '.join(known)}." if known else "It has no options."
        raise ValueError(f"Unknown option {name!r} for the family {family_name(component)}. {choices}")
    field: Any = attrs.fields_dict(component).get(name) if attrs.has(component) else None
    default = inspect.signature(component.initialize).parameters.get(name)
    if default is None and issubclass(component, Fixable) and name in component._fixable():
        return component._checked_fixed(name, value)
    if field is None or "option" not in field.metadata or (value is None and default and default.default is None):
        return value
    return field.converter(value)


Families: TypeAlias = Family | tuple[Family | Component[Any], ...]
"""One family for all components, or for each its own family or the component itself."""


def families_of(family: Any) -> Families:
    """Resolve a `family` argument."""
    if not isinstance(family, list | tuple):
        return Family(family)
    if not family:
        raise ValueError("family is an empty list; give one family, or one for each component.")
    return tuple(entry if isinstance(entry, Component) else Family(entry) for entry in family)


def same_families(first: Families, second: Families) -> bool:
    try:
        return first == second
    except ValueError:
        return False  # They hold different components whose class cannot compare its arrays.


def label_of(families: Families) -> str:
    if isinstance(families, Family):
        return str(families)
    return " + ".join(str(f) if isinstance(f, Family) else f"known {family_name(type(f))}" for f in families)
