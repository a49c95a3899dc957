"""The decisions on a table's columns, and the family that they make."""

from collections.abc import Collection, Sequence
from typing import Any, Self

import attrs

from mixframe.auto.roles import LEFT_OUT, MEASURED, ColumnUse, Decision
from mixframe.family import Family
from mixframe.kit.constraints import declared_constraints
from mixframe.kit.density.density_component import DensityComponent
from mixframe.protocol.support import REAL, declared_support
from mixframe.table_families import Columns, Heaped, Selector, Transformed
from mixframe.wrappers.common import Wrapper

_IN_UNITS = {"mean", "location", "covariance", "scale", "scales", "skewness"}
_FAMILIES = {"count": "negative-binomial", "ordinal": "ordinal", "category": "categorical"}


def takes_columns_as_they_are(family: Family) -> bool:
    """Say whether a family declares a support, fixes a parameter in the data's units, or has its own wrappers."""
    kind, named = family.component, {name for name, value in family.options.items() if value is not None}
    in_units = set(declared_constraints(kind)) if issubclass(kind, DensityComponent) else _IN_UNITS
    return issubclass(kind, Wrapper) or declared_support(kind) not in (None, REAL) or bool(named & in_units)


@attrs.frozen
class Choices:
    """The decision on each column of a table, by its name, or by its position if it has no name of its own."""

    decisions: dict[Selector, Decision]

    @property
    def uses(self) -> dict[Selector, ColumnUse]:
        return {key: decision.use for key, decision in self.decisions.items()}

    @property
    def numbers(self) -> tuple[Selector, ...]:
        """The columns that the chosen family takes jointly."""
        return tuple(key for key, own in self.decisions.items() if own.scale in MEASURED and own.group is None)

    def without_proposed_logs(self) -> Self:
        def plain(own: Decision) -> Decision:
            reason = (
                own.reason.removesuffix("; the rest logged") if own.heaps else "skewed, but the logarithms fitted worse"
            )
            return Decision("number", reason, own.heaps) if own.is_proposal else own

        return type(self)({key: plain(decision) for key, decision in self.decisions.items()})

    def without(self, keys: Collection[Selector]) -> Self:
        return type(self)(self.decisions | dict.fromkeys(keys, Decision(LEFT_OUT, "")))

    def family(self, base: Family) -> Family:
        """Return the family for the whole table, in which `base` takes the numbers jointly, standardised."""
        groups: dict[tuple[Any, ...], list[Selector]] = {("number", None, False): []}
        for key, own in self.decisions.items():
            if own.scale != LEFT_OUT:
                is_measured = own.scale in MEASURED
                kind = "number" if is_measured else own.scale, own.group, bool(own.heaps) and not is_measured
                groups.setdefault(kind, []).append(key)
        factors = {tuple(keys): self._factor(keys, base) for keys in groups.values() if keys}
        return factors[self.numbers] if len(self.numbers) == len(self.decisions) else Columns(factors)

    def _factor(self, keys: list[Selector], base: Family) -> Family:
        # Inside a group, a position counts from the group's first column.
        own = {key if isinstance(key, str) else k: self.decisions[key] for k, key in enumerate(keys)}
        first = self.decisions[keys[0]]
        if first.scale in MEASURED:
            family = base if first.group is None else Family("gaussian")
            family = family if takes_columns_as_they_are(family) else Transformed(family, "standard")
            bent = {scale: tuple(key for key in own if own[key].scale == scale) for scale in ("log", "logit")}
            if any(bent.values()):
                family = Transformed(family, {keys: scale for scale, keys in bent.items() if keys})
        else:
            family = Family(_FAMILIES[first.scale] if first.group is None else "one-hot")
        heaps = {key: decision.heaps for key, decision in own.items() if decision.heaps}
        return Heaped(family, heaps) if heaps else family


def require_plain_positions(families: Sequence[Family], choices: Choices) -> None:
    """Refuse what would be done to other columns, or in other units, than the user means."""
    are_first = choices.numbers == tuple(choices.decisions)[: len(choices.numbers)]
    bent = [key for key in choices.numbers if choices.decisions[key].scale != "number"]
    for family in filter(takes_columns_as_they_are, families):
        if bent and not declared_support(family.component):
            raise ValueError(
                f"{family} takes the columns in their own units, so column {bent[0]!r} cannot have the role "
                f"{choices.decisions[bent[0]].scale!r} too. Transform the column in X, or wrap the family."
            )
        if not are_first and _has_positions(family):
            raise ValueError(
                f"{family!r} gives columns by position, but it gets only the numbers, which are not the first columns "
                "of X. Give their names, or give their roles in columns."
            )


def _has_positions(family: Family) -> bool:
    if not issubclass(family.component, Wrapper):
        return False
    entries = [
        entry for name in ("kinds", "heaps") for entry in family.options.get(name, ()) if isinstance(entry, tuple)
    ]
    inner = family.component.families_in(family.options)
    return any(isinstance(key, int) for key, _ in entries) or any(_has_positions(own) for _, own in inner)
