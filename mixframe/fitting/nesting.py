"""Wrap bound families, whose columns are given by position, in the one order that gives each wrapper its meaning.

Users may nest wrappers in any order. Heaps are in the data's units, so they must lie outside any transform.
"""

from collections.abc import Callable
from typing import TypeVar

from mixframe.components.linked import Linked
from mixframe.family import Family, leaves_of
from mixframe.kit.independent import Independent
from mixframe.wrappers.common import Wrapper
from mixframe.wrappers.heaped import HeapedComponent
from mixframe.wrappers.product import Product
from mixframe.wrappers.transformed import TransformedComponent

T = TypeVar("T")


def transformed(family: Family, kinds: dict[int, str]) -> Family:
    kind, options = family.component, family.options
    if kind is HeapedComponent:
        return Family(kind, **kind.with_families(options, [transformed(options["base"], kinds)]))
    if kind is Product and _holds(family, HeapedComponent):
        return _in_each_factor(family, kinds, lambda factor, own, _: transformed(factor, own))
    if kind is TransformedComponent and not set(kinds) & set(earlier := dict(options["kinds"])):
        family, kinds = options["base"], earlier | kinds  # Transforms of different columns are one.
    return Family(TransformedComponent, base=family, kinds=tuple(sorted(kinds.items())))


def heaped(family: Family, heaps: dict[int, tuple[float, ...]], p: int) -> Family:
    kind, options = family.component, family.options
    if kind is HeapedComponent:
        return heaped(options["base"], dict(options["heaps"]) | heaps, p)
    if (
        len(heaps) > 1
        and all(issubclass(leaf.component, Independent | Linked) for leaf in leaves_of(family))
        and kind is not Product
    ):
        # Column by column, a row has two readings for each heap, and not one for each combination of them.
        family, kind = Family(Product, parts=tuple(((j,), family) for j in range(p))), Product
    if kind is Product:
        return _in_each_factor(family, heaps, heaped)
    return Family(HeapedComponent, base=family, heaps=tuple(sorted(heaps.items())))


def _in_each_factor(
    product: Family, by_column: dict[int, T], wrap: Callable[[Family, dict[int, T], int], Family]
) -> Family:
    parts = []
    for columns, factor in product.options["parts"]:
        own = {k: by_column[j] for k, j in enumerate(columns) if j in by_column}
        parts.append((columns, wrap(factor, own, len(columns)) if own else factor))
    return Family(Product, parts=tuple(parts))


def _holds(family: Family, wanted: type) -> bool:
    kind = family.component
    inner = kind.families_in(family.options) if issubclass(kind, Wrapper) else []
    return kind is wanted or any(_holds(own, wanted) for _, own in inner)
