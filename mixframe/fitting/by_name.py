"""Arguments that know the names of columns, and must not be matched to a table's by position."""

from collections.abc import Sequence
from typing import Any

from mixframe.basics.aliases import Names
from mixframe.family import Family
from mixframe.kit.fixing import NamedValues
from mixframe.mixture.finite import Mixture
from mixframe.wrappers.common import Wrapper


def with_values_in_order(family: Any, names: Sequence[str]) -> Any:
    """Put the parameters that some bound families fix by name in the order of their columns."""
    if isinstance(family, tuple):
        return tuple(with_values_in_order(own, names) for own in family)
    if not isinstance(family, Family):
        return family
    kind, options = family.component, family.options
    if issubclass(kind, Wrapper):
        inner = [
            with_values_in_order(own, [names[k] for k in part] if part else names)
            for part, own in kind.families_in(options)
        ]
        return Family(kind, **kind.with_families(options, inner))
    ordered = {
        name: value.in_order_of(names, name) for name, value in options.items() if isinstance(value, NamedValues)
    }
    return Family(family, **ordered) if ordered else family


def require_same_order(mixture: Mixture, names: Names, argument: str) -> None:
    if not names or not mixture.names or len(names) != len(mixture.names):
        return
    if any(name != own and name in mixture.names for name, own in zip(names, mixture.names, strict=True)):
        raise ValueError(
            f"The mixture in {argument} was fitted to columns in the order {list(mixture.names)}, but X has them as "
            f"{list(names)}. Put the columns of X in that order."
        )
