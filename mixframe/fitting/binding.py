"""Bind families to a table: find the columns that each names, and what it takes them for."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import attrs

from mixframe.components.categorical import Categorical
from mixframe.components.linked import LogisticRegression
from mixframe.components.one_hot import OneHot
from mixframe.data.tables.headings import CATEGORIES, Heading
from mixframe.data.tables.schema import RANGES, Column, Schema
from mixframe.family import Families, Family
from mixframe.fitting.covariates import Covariates
from mixframe.fitting.nesting import heaped, transformed
from mixframe.fitting.selectors import find_column, require_once
from mixframe.kit.independent import Independent
from mixframe.protocol.base import Component
from mixframe.protocol.support import (
    REAL,
    Support,
    bare,
    declared_support,
    levels_by_column,
    role_of_support,
    supports_of,
)
from mixframe.table_families import Selector
from mixframe.wrappers.common import Wrapper
from mixframe.wrappers.conditional import map_conditionals
from mixframe.wrappers.heaped import HeapedComponent
from mixframe.wrappers.product import Product
from mixframe.wrappers.regression import RegressionComponent
from mixframe.wrappers.transformed import TransformedComponent


class Bound(NamedTuple):
    """A family whose columns are given by position among `columns`, and the support of each of those."""

    family: Any
    columns: list[Column]
    supports: list[Support]


def reads_tables(families: Families) -> bool:
    """Say whether any of the families finds its columns by name, and gives values back in their own types."""
    listed = families if isinstance(families, tuple) else (families,)
    return any(_reads_tables(f.component if isinstance(f, Family) else f) for f in listed)


def _reads_tables(family: Any) -> bool:
    """A wrapper does, and so does a component or a class that declares whole numbers or categories."""
    declared = declared_support(family) or ()
    is_discrete = any(support.discrete for support in (declared if isinstance(declared, tuple) else [declared]))
    return is_discrete or issubclass(family if isinstance(family, type) else type(family), Wrapper)


def bind_to(families: Families, proportions: Any, schema: Schema) -> Bound:
    """Bind the families of one mixture to rows that are open."""
    if isinstance(families, tuple):
        located = partial(map_conditionals, lambda part: part.located(schema.given))
        families = tuple(own if isinstance(own, Family) else located(own) for own in families)
    return bind_all(families, Covariates.of(families, proportions, schema.headings, schema.given))


def bind_all(families: Families, covariates: Covariates) -> Bound:
    """Bind the families of one mixture, which must agree on the columns and on which of them are categories."""
    headings = covariates.headings
    if isinstance(families, Family):
        return bind(families, headings, covariates)
    fitted = {g: bind(family, headings, covariates) for g, family in enumerate(families) if isinstance(family, Family)}
    known = [component for component in families if isinstance(component, Component)]
    first, *others = fitted.values() or [_of_component(known[0], covariates.responses(headings))]
    for other in others:
        if _uses(other.columns) != _uses(first.columns):
            raise ValueError(
                "The families of one mixture must use the same columns, take the same ones for categories, and give a "
                "measurement the same heaps."
            )
    # A row is within range if any component can produce it.
    columns = [
        attrs.evolve(
            column,
            role=column.role if all(o.columns[j].role == column.role for o in others) else "number",
            transform=column.transform if all(o.columns[j] == column for o in others) and not known else "none",
        )
        for j, column in enumerate(first.columns)
    ]
    return Bound(tuple(fitted[g].family if g in fitted else f for g, f in enumerate(families)), columns, first.supports)


def _uses(columns: Iterable[Column]) -> list[tuple[Any, ...]]:
    return [(column.position, column.role == "category", column.heaps) for column in columns]


def _of_component(component: Component[Any], headings: Sequence[Heading]) -> Bound:
    levels = levels_by_column(component)
    supports = list(supports_of(component))[: len(headings)]
    columns = [
        _column(h, s if j in levels or not s.discrete else REAL)
        for j, (h, s) in enumerate(zip(headings, supports, strict=False))
    ]
    return Bound(component, [*columns, *(_column(heading, REAL) for heading in headings[len(columns) :])], supports)


def _column(heading: Heading, support: Support) -> Column:
    return with_support(Column(heading.position, heading.name, heading.holds), support)


def with_support(column: Column, support: Support) -> Column:
    """Return a column as it is read for a family with this support."""
    heaps = (support.heaps,) if support.heaps and not support.discrete else ()
    role, levels = role_of_support(support), support.levels or ()
    return attrs.evolve(column, role=role, levels=levels, ordered=support.ordered, heaps=heaps)


def bind(family: Family, headings: Sequence[Heading], covariates: Covariates) -> Bound:
    if family.component is Product:
        return _bind_product(family.options["parts"], headings, covariates)
    if family.component is TransformedComponent:
        return _bind_transformed(family.options["base"], family.options["kinds"], headings, covariates)
    if family.component is HeapedComponent:
        return _bind_heaped(family.options["base"], family.options["heaps"], headings, covariates)
    if family.component is RegressionComponent:
        return _bind_regression(family.options, headings, covariates)
    headings = covariates.responses(headings)
    supports = supports_of(family.component, len(headings))
    return Bound(family, list(map(_column, headings, supports)), list(supports))


def _bind_product(
    parts: Sequence[tuple[tuple[Selector, ...] | None, Family]], headings: Sequence[Heading], covariates: Covariates
) -> Bound:
    groups: list[tuple[list[Heading], Family]] = []
    for selectors, family in parts:
        if selectors is None:
            groups.append(([h for h in covariates.responses(headings) if h.holds not in CATEGORIES], family))
            groups.append(([h for h in covariates.responses(headings) if h.holds in CATEGORIES], Family(Categorical)))
        else:
            groups.append(([find_column(selector, headings) for selector in selectors], family))
    require_once([heading for group, _ in groups for heading in group], "Columns")
    if both := [heading for group, _ in groups for heading in group if heading.position in covariates.taken]:
        raise ValueError(f"Columns gives a family to {both[0]}, which is a covariate. A column is modelled or given.")
    factors = [bind(family, group, covariates) for group, family in _joined(groups) if group]
    found = {c.position: (c, s) for factor in factors for c, s in zip(factor.columns, factor.supports, strict=True)}
    order = [heading.position for heading in headings if heading.position in found]
    places = {position: k for k, position in enumerate(order)}
    bound = tuple((tuple(places[column.position] for column in f.columns), f.family) for f in factors)
    return Bound(Family(Product, parts=bound), [found[j][0] for j in order], [found[j][1] for j in order])


def _joined(groups: list[tuple[list[Heading], Family]]) -> list[tuple[list[Heading], Family]]:
    """Make one factor of the groups that have the same family of independent columns, which is faster."""
    joined: list[tuple[list[Heading], Family]] = []
    for group, family in groups:
        alike = [own for own, other in joined if issubclass(family.component, Independent) and other == family]
        if alike:
            alike[0].extend(group)
        else:
            joined.append((list(group), family))
    return joined


def _bind_transformed(
    base: Family, kinds: str | Sequence[tuple[Selector, str]], headings: Sequence[Heading], covariates: Covariates
) -> Bound:
    inner, columns, supports = bind(base, headings, covariates)
    if isinstance(kinds, str):
        chosen = {j: kinds for j, support in enumerate(supports) if bare(support) == REAL}
        if not chosen:
            raise ValueError(f"Transformed({base!r}, {kinds!r}) has no column of unbounded numbers to transform.")
    else:
        named = [find_column(selector, headings) for selector, _ in kinds]
        require_once(named, "Transformed")
        places, chosen = {column.position: j for j, column in enumerate(columns)}, {}
        for heading, (_, kind) in zip(named, kinds, strict=True):
            if heading.position not in places or supports[places[heading.position]].discrete:
                raise ValueError(
                    f"The {kind} transform is for {heading}, which {base} does not take for a measurement."
                )
            chosen[places[heading.position]] = kind
    for j, kind in chosen.items():
        columns[j] = attrs.evolve(columns[j], transform=kind)
        if kind in ("log", "logit"):
            supports[j] = Support(*RANGES[kind], heaps=supports[j].heaps)
    return Bound(transformed(inner, chosen), columns, supports)


def _bind_heaped(
    base: Family,
    heaps: Sequence[tuple[Selector | None, tuple[float, ...]]],
    headings: Sequence[Heading],
    covariates: Covariates,
) -> Bound:
    inner, columns, supports = bind(base, headings, covariates)
    if heaps[0][0] is None:
        chosen = {j: heaps[0][1] for j, support in enumerate(supports) if support.levels is None}
        if not chosen:
            raise ValueError(
                f"Heaped({base!r}, ...) has only categories, whose levels have shares of their own already."
            )
    else:
        named = [find_column(selector, headings) for selector, _ in heaps if selector is not None]
        require_once(named, "Heaped")
        places, chosen = {column.position: j for j, column in enumerate(columns)}, {}
        for heading, (_, values) in zip(named, heaps, strict=True):
            if heading.position not in places or supports[places[heading.position]].levels is not None:
                raise ValueError(f"There is a heap for {heading}, which {base} does not take for numbers or counts.")
            chosen[places[heading.position]] = values
    for j, values in chosen.items():
        chosen[j] = tuple(sorted({*values, *supports[j].heaps}))
        if supports[j].discrete and not all(value.is_integer() for value in values):
            raise ValueError(f"The heaps of {columns[j].heading} must be whole numbers, as its family's values are.")
        supports[j] = attrs.evolve(supports[j], heaps=chosen[j])
        columns[j] = attrs.evolve(_column(columns[j].heading, supports[j]), transform=columns[j].transform)
    return Bound(heaped(inner, chosen, len(columns)), columns, supports)


def _bind_regression(options: Mapping[str, Any], headings: Sequence[Heading], covariates: Covariates) -> Bound:
    """The regression goes inside every other wrapper, so that heaps and transforms apply to the responses."""
    inner, columns, supports = bind(options["base"], headings, covariates)

    def regressed(family: Family, own: Sequence[int]) -> Family:
        if issubclass(kind := family.component, Wrapper) and kind is not OneHot:
            parts = [
                regressed(f, [own[k] for k in group] if group else own) for group, f in kind.families_in(family.options)
            ]
            return Family(kind, **kind.with_families(family.options, parts))
        new = covariates.regressed(family, len(own), options)
        for j in own if new.component is LogisticRegression else ():
            supports[j] = supports_of(LogisticRegression, 1)[0]
            columns[j] = with_support(columns[j], supports[j])
        return new

    return Bound(regressed(inner, range(len(columns))), columns, supports)
