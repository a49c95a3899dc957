"""Bind families to a table: find the columns that each names, and what it takes them for."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import attrs

from mixframe.components.categorical import Categorical
from mixframe.data.tables.headings import CATEGORIES, Heading
from mixframe.data.tables.schema import Column
from mixframe.family import Families, Family
from mixframe.kit.independent import Independent
from mixframe.protocol.base import Component
from mixframe.protocol.support import REAL, Support, declared_support, levels_by_column, role_of_support, supports_of
from mixframe.table_families import Selector
from mixframe.wrappers.common import Wrapper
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
                "The families of one mixture must use the same columns, and take the same ones for categories."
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


def _uses(columns: Iterable[Column]) -> list[tuple[int, bool]]:
    return [(column.position, column.role == "category") for column in columns]


def _of_component(component: Component[Any], headings: Sequence[Heading]) -> Bound:
    levels = levels_by_column(component)
    columns = [_column(h, "category" if j in levels else "number") for j, h in enumerate(headings)]
    return Bound(component, columns, list(supports_of(component)))


def _column(heading: Heading, role: str) -> Column:
    return Column(heading.position, heading.name, heading.holds, role)


def bind(family: Family, headings: Sequence[Heading]) -> Bound:
    if family.component is Product:
        return _bind_product(family.options["parts"], headings)
    if family.component is TransformedComponent:
        return _bind_transformed(family.options["base"], family.options["kinds"], headings)
    supports = supports_of(family.component, len(headings))
    return Bound(family, list(map(_column, headings, map(role_of_support, supports))), list(supports))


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
        chosen = {j: kinds for j, support in enumerate(supports) if support == REAL}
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
        supports[j] = {"log": Support.positive(), "logit": Support.interval(0, 1)}.get(kind, supports[j])
    if inner.component is TransformedComponent and not set(chosen) & set(earlier := dict(inner.options["kinds"])):
        inner, chosen = inner.options["base"], earlier | chosen  # Transforms of different columns are one.
    return Bound(Family(TransformedComponent, base=inner, kinds=tuple(sorted(chosen.items()))), columns, supports)


def find_column(selector: Selector, headings: Sequence[Heading]) -> Heading:
    """Find a column by name, or by its position among those that the family is given."""
    named = [heading for heading in headings if heading.name == str(selector)]
    if len(named) > 1:
        raise ValueError(f"X has {len(named)} columns named {selector!r}. Rename them, or give their positions.")
    if named:
        return named[0]
    if isinstance(selector, int) and -len(headings) <= selector < len(headings):
        return headings[selector]
    names = [heading.name for heading in headings[:30] if heading.name is not None]
    choices = f"one of {names}{' and more' * (len(headings) > 30)}, or " if names else ""
    raise ValueError(f"There is no column {selector!r} for the family. Give {choices}a position below {len(headings)}.")


def _require_once(headings: Sequence[Heading], owner: str) -> None:
    seen = set()
    for heading in headings:
        if heading.position in seen:
            raise ValueError(f"{owner} lists {heading} twice.")
        seen.add(heading.position)
