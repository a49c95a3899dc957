"""Bind families to a table: find the columns that each names, and what it takes them for."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import attrs

from mixframe.components.categorical import Categorical
from mixframe.data.tables.headings import CATEGORIES, Heading
from mixframe.data.tables.schema import RANGES, Column
from mixframe.family import Families, Family
from mixframe.fitting.nesting import heaped, transformed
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
from mixframe.wrappers.heaped import HeapedComponent
from mixframe.wrappers.product import Product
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


def bind_all(families: Families, headings: Sequence[Heading]) -> Bound:
    """Bind the families of one mixture, which must agree on the columns and on which of them are categories."""
    if isinstance(families, Family):
        return bind(families, headings)
    fitted = {g: bind(family, headings) for g, family in enumerate(families) if isinstance(family, Family)}
    known = [component for component in families if isinstance(component, Component)]
    first, *others = fitted.values() or [_of_component(known[0], headings)]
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


def bind(family: Family, headings: Sequence[Heading]) -> Bound:
    if family.component is Product:
        return _bind_product(family.options["parts"], headings)
    if family.component is TransformedComponent:
        return _bind_transformed(family.options["base"], family.options["kinds"], headings)
    if family.component is HeapedComponent:
        return _bind_heaped(family.options["base"], family.options["heaps"], headings)
    supports = supports_of(family.component, len(headings))
    return Bound(family, list(map(_column, headings, supports)), list(supports))


def _bind_product(parts: Sequence[tuple[tuple[Selector, ...] | None, Family]], headings: Sequence[Heading]) -> Bound:
    groups: list[tuple[list[Heading], Family]] = []
    for selectors, family in parts:
        if selectors is None:
            groups.append(([h for h in headings if h.holds not in CATEGORIES], family))
            groups.append(([h for h in headings if h.holds in CATEGORIES], Family(Categorical)))
        else:
            groups.append(([find_column(selector, headings) for selector in selectors], family))
    _require_once([heading for group, _ in groups for heading in group], "Columns")
    factors = [bind(family, group) for group, family in _joined(groups) if group]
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


def _bind_transformed(base: Family, kinds: str | Sequence[tuple[Selector, str]], headings: Sequence[Heading]) -> Bound:
    inner, columns, supports = bind(base, headings)
    if isinstance(kinds, str):
        chosen = {j: kinds for j, support in enumerate(supports) if bare(support) == REAL}
        if not chosen:
            raise ValueError(f"Transformed({base!r}, {kinds!r}) has no column of unbounded numbers to transform.")
    else:
        named = [find_column(selector, headings) for selector, _ in kinds]
        _require_once(named, "Transformed")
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
    base: Family, heaps: Sequence[tuple[Selector | None, tuple[float, ...]]], headings: Sequence[Heading]
) -> Bound:
    inner, columns, supports = bind(base, headings)
    if heaps[0][0] is None:
        chosen = {j: heaps[0][1] for j, support in enumerate(supports) if support.levels is None}
        if not chosen:
            raise ValueError(
                f"Heaped({base!r}, ...) has only categories, whose levels have shares of their own already."
            )
    else:
        named = [find_column(selector, headings) for selector, _ in heaps if selector is not None]
        _require_once(named, "Heaped")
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


def find_column(selector: Selector, headings: Sequence[Heading], by_position: bool = False) -> Heading:
    """Find a column by name, or by its position among those given. A number is a name first, unless `by_position`."""
    named = [heading for heading in headings if heading.name == (selector if by_position else str(selector))]
    if len(named) > 1:
        raise ValueError(f"X has {len(named)} columns named {selector!r}. Rename them, or give their positions.")
    if named:
        return named[0]
    if isinstance(selector, Integral) and -len(headings) <= int(selector) < len(headings):
        return headings[int(selector)]
    names = [heading.name for heading in headings[:30] if heading.name is not None]
    choices = f"one of {names}{' and more' * (len(headings) > 30)}, or " if names else ""
    raise ValueError(f"There is no column {selector!r}. Give {choices}a position below {len(headings)}.")


def _require_once(headings: Sequence[Heading], owner: str) -> None:
    seen = set()
    for heading in headings:
        if heading.position in seen:
            raise ValueError(f"{owner} lists {heading} twice.")
        seen.add(heading.position)
