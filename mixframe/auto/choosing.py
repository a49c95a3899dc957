"""Decide on every column of a table, and turn those decisions into a family."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, Self

import attrs

from mixframe.auto.excerpt import ranges_of
from mixframe.auto.redundancy import redundancies
from mixframe.auto.roles import LEFT_OUT, ROLES, ColumnUse, Values, objection, role_of
from mixframe.basics.aliases import Array
from mixframe.basics.arguments import choice
from mixframe.data.tables.headings import Heading, columns_of, headings_of
from mixframe.family import Family
from mixframe.fitting.binding import find_column
from mixframe.protocol.support import declared_support
from mixframe.table_families import Columns, Selector, Transformed

_ASKED = "as asked"
_MOST_NAMED = 30
_MEASURED = ("number", "log", "logit")


@attrs.frozen
class Choices:
    """The use of each column of a table, by its name, or by its position if it has no name of its own."""

    uses: dict[Selector, ColumnUse]

    def having(self, *roles: str) -> tuple[Selector, ...]:
        return tuple(key for key, use in self.uses.items() if use.role in roles)

    @property
    def n_numbers(self) -> int:
        return len(self.having(*_MEASURED))

    def without_proposed_logs(self) -> Self:
        plain = ColumnUse("number", "skewed, but the logarithms fitted worse")
        proposed = {key: plain for key in self.having("log") if self.uses[key].reason != _ASKED}
        return attrs.evolve(self, uses=self.uses | proposed)

    def family(self, base: Family) -> Family:
        """Return the family for the whole table, in which `base` takes the numbers jointly, standardised."""
        numbers = self.having(*_MEASURED)
        joint = base if declared_support(base.component) else Transformed(base, "standard")
        # Inside a group, a position counts from the group's first column.
        inner = {key: key if isinstance(key, str) else k for k, key in enumerate(numbers)}
        if bent := {tuple(map(inner.get, keys)): role for role in ("log", "logit") if (keys := self.having(role))}:
            joint = Transformed(joint, bent)
        if len(numbers) == len(self.uses):
            return joint
        groups = [
            (numbers, joint),
            (self.having("count"), "negative-binomial"),
            (self.having("category"), "categorical"),
        ]
        return Columns({keys: family for keys, family in groups if keys})


def choose_columns(table: Any, excerpt: Any, weights: Array, wishes: Any) -> Choices:
    """Judge the columns by an excerpt of the rows, which has these weights. `wishes` is the argument `columns`."""
    headings = headings_of(excerpt)
    columns = [
        Values.of(heading, column, weights) for heading, column in zip(headings, columns_of(excerpt), strict=True)
    ]
    given, listed = _read_wishes(wishes, headings)
    numeric = [j for j, column in enumerate(columns) if column.numbers is not None]
    ranges = dict(zip(numeric, ranges_of(table, numeric).T.tolist(), strict=True))

    uses = []
    for j, column in enumerate(columns):
        if j in given:
            uses.append(ColumnUse(given[j], _ASKED))
        elif reason := (
            objection(column) if listed is None else None if j in listed else "not among the columns given"
        ):
            uses.append(ColumnUse(LEFT_OUT, reason))
        else:
            uses.append(role_of(column, *ranges.get(j, (0.0, False))))
    used = [column for column, use in zip(columns, uses, strict=True) if use.role != LEFT_OUT]
    categories = {j for j, use in enumerate(uses) if use.role == "category"}
    for j, reason in redundancies(used, categories, {*given, *(listed or ())}).items():
        uses[j] = ColumnUse(LEFT_OUT, reason)
    if not used:
        raise _nothing_to_model(headings, uses, len(weights))
    names = Counter(heading.name for heading in headings)
    keys = [h.name if h.name is not None and names[h.name] == 1 else h.position for h in headings]
    return Choices(dict(zip(keys, uses, strict=True)))


def _read_wishes(wishes: Any, headings: Sequence[Heading]) -> tuple[dict[int, str], set[int] | None]:
    """Return the roles that are given, and the only columns to use if those are listed."""

    def positions(key: Any) -> list[int]:
        keys = key if isinstance(key, Iterable) and not isinstance(key, str) else [key]
        return [find_column(int(own) if isinstance(own, Integral) else own, headings).position for own in keys]

    if wishes is None:
        return {}, None
    if not isinstance(wishes, Mapping):
        return {}, set(positions(wishes))
    roles = {key: LEFT_OUT if role is None else choice(role, "role in columns", ROLES) for key, role in wishes.items()}
    return {j: role for key, role in roles.items() for j in positions(key)}, None


def _nothing_to_model(headings: Sequence[Heading], uses: Sequence[ColumnUse], n_rows: int) -> ValueError:
    lines = [f"- {heading}: {use.reason}" for heading, use in zip(headings[:_MOST_NAMED], uses, strict=False)]
    lines += [f"- and {len(uses) - _MOST_NAMED} more"] * (len(uses) > _MOST_NAMED)
    return ValueError(
        f"X has nothing to model (n_samples={n_rows}). Each column was left out:\n" + "\n".join(lines) + "\n"
        'To use one all the same, give its role, as in columns={name: "number"}.'
    )
