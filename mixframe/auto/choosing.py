"""Decide on every column of a table."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from mixframe.auto.census import Census, Values, take_census, weighted_values
from mixframe.auto.choices import Choices, takes_columns_as_they_are
from mixframe.auto.dummies import dummy_groups, says_yes
from mixframe.auto.objections import objection, warning_about
from mixframe.auto.redundancy import redundancies, still_holds
from mixframe.auto.roles import LEFT_OUT, MEASURED, ROLES, Decision, asked_for, decide
from mixframe.basics.aliases import Array
from mixframe.basics.arguments import choice
from mixframe.data.tables.frames import column_names
from mixframe.data.tables.headings import Heading, headings_of
from mixframe.data.tables.stretches import columns_of, each_stretch
from mixframe.data.tables.values import separator_advice
from mixframe.family import Family
from mixframe.fitting.selectors import find_column
from mixframe.table_families import Selector

_MOST_NAMED = 30
_FEWEST_TO_CHOOSE_ON = 10


class Relation(NamedTuple):
    """Something that is true of the columns at some positions, and the test of it."""

    positions: list[int]
    holds: Callable[[Sequence[Values]], bool]


class Judgement(NamedTuple):
    """The choices, what to warn of, and the columns of which the excerpt shows too little to choose a model on."""

    choices: Choices
    warnings: list[str]
    unseen: list[Selector]


def choose_columns(
    table: Any,
    weights: Array | None,
    excerpt: Any,
    excerpt_weights: Array | None,
    wishes: Any,
    families: Sequence[Family] = (),
) -> Judgement:
    """Judge the columns by all rows. `wishes` is the argument `columns`, and `families` those that were asked for.

    Relations among columns are looked for in the excerpt, and then confirmed on all rows.
    """
    headings, scale = headings_of(table), 1.0 if weights is None else min(float(weights[weights > 0].mean()), 1.0)
    weights = None if weights is None else weights / scale
    own_weights = np.ones(len(excerpt)) if excerpt_weights is None else excerpt_weights / scale
    shown = [Values.of(h, column, own_weights) for h, column in zip(headings, columns_of(excerpt), strict=True)]
    is_whole = len(excerpt) == (len(table) if weights is None else np.count_nonzero(weights))
    census = list(map(Census.of, shown)) if is_whole else take_census(table, headings, weights)
    given, listed = _read_wishes(wishes, headings)

    decisions: list[Decision] = []
    warnings: list[str] = []
    for j, column in enumerate(census):
        if j in given:
            decisions.append(asked_for(given[j], column, shown[j]))
        elif listed is not None and j not in listed:
            decisions.append(Decision(LEFT_OUT, "not among the columns given"))
        else:
            reason = objection(column) if listed is None else None
            decisions.append(
                Decision(LEFT_OUT, reason) if reason else _for_families(decide(column, shown[j]), column, families)
            )
            warnings += filter(None, [warning_about(column, bool(reason))])

    confirm = None if is_whole else partial(_confirmed, table, weights, shown)
    decisions = _with_relations(decisions, census, shown, {*given, *(listed or ())}, confirm)
    advice = separator_advice(column_names(table))
    if all(decision.scale == LEFT_OUT for decision in decisions):
        raise _nothing_to_model(headings, decisions, len(table), advice)

    names = Counter(heading.name for heading in headings)
    keys = [h.name if h.name is not None and names[h.name] == 1 else h.position for h in headings]
    unseen = [key for j, key in enumerate(keys) if not is_whole and _is_unseen(decisions[j], shown[j])]
    warnings += [advice] if advice and not census[0].has_numbers else []
    return Judgement(Choices(dict(zip(keys, decisions, strict=True))), warnings, unseen)


def _for_families(decision: Decision, column: Census, families: Sequence[Family]) -> Decision:
    """If a family that was asked for takes columns as they are, it gets all the numbers but for yes/no ones."""
    if column.has_numbers and column.n_distinct > 2 and any(map(takes_columns_as_they_are, families)):
        return Decision("number", "as they are, for the families asked for")
    return decision


def _with_relations(
    decisions: list[Decision],
    census: list[Census],
    shown: list[Values],
    asked: set[int],
    confirm: Callable[[list[Relation]], list[Relation]] | None,
) -> list[Decision]:
    """Leave out the columns that others determine, and join the dummies of each category."""
    used = [j for j, decision in enumerate(decisions) if decision.scale != LEFT_OUT]
    levels = {j for j in used if decisions[j].scale in ("category", "ordinal")}
    yes_no = [j for j in used if decisions[j].scale == "category" and set(census[j].values.tolist()) <= {0, 1}]
    groups = dummy_groups([shown[j] for j in yes_no])
    sources = redundancies([shown[j] for j in used], levels, asked, {j for group in groups for j in group})

    relations = [Relation([*others, j], partial(still_holds, categories=levels)) for j, others in sources.items()]
    groups = [own for group in groups if len(own := [j for j in group if j not in sources]) > 1]
    relations += [Relation(group, _are_exclusive) for group in groups]
    decisions = list(decisions)
    for positions, holds in confirm(relations) if confirm and relations else relations:
        headings = [census[j].heading for j in positions]
        if holds is _are_exclusive:
            reason = f"one category, whose levels are {_listed(headings)}"
            decisions = [
                Decision("category", reason, group=positions[0]) if j in positions else own
                for j, own in enumerate(decisions)
            ]
        else:
            decisions[positions[-1]] = Decision(LEFT_OUT, f"determined by {_listed(headings[:-1])}")
    return decisions


def _are_exclusive(columns: Sequence[Values]) -> bool:
    return np.sum([says_yes(column) for column in columns], axis=0).max() <= 1


def _confirmed(table: Any, weights: Array | None, shown: list[Values], relations: list[Relation]) -> list[Relation]:
    """Keep the relations that hold in every stretch of rows together with the excerpt."""
    involved = {j: shown[j] for relation in relations for j in relation.positions}
    n_breaches = each_stretch(table, weights, partial(_breaches, involved, relations))
    return [relation for relation, count in zip(relations, n_breaches, strict=True) if not count]


def _breaches(shown: dict[int, Values], relations: list[Relation], columns: list[Any], weights: Array) -> np.ndarray:
    joined = {j: own.joined(weighted_values(own.heading, columns[j], weights)) for j, own in shown.items()}
    return np.array([not holds([joined[j] for j in positions]) for positions, holds in relations], dtype=int)


def _is_unseen(decision: Decision, excerpt: Values) -> bool:
    n_distinct = len(set(excerpt.distinct) - set(decision.heaps))
    return decision.scale != LEFT_OUT and n_distinct < (_FEWEST_TO_CHOOSE_ON if decision.scale in MEASURED else 1)


def _listed(headings: Sequence[Heading]) -> str:
    names = [str(heading).removeprefix("column " if heading.name else "") for heading in headings]
    return ", ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)


def _read_wishes(wishes: Any, headings: Sequence[Heading]) -> tuple[dict[int, str], set[int] | None]:
    """Return the roles that are given, and the only columns to use if those are listed."""

    def positions(key: Any) -> list[int]:
        keys = list(key) if isinstance(key, Iterable) and not isinstance(key, str) else [key]
        if any(isinstance(own, bool | np.bool_) for own in keys):
            if len(keys) != len(headings) or not all(isinstance(own, bool | np.bool_) for own in keys):
                raise ValueError(f"A mask in columns needs True or False for each of the {len(headings)} columns.")
            return np.flatnonzero(keys).tolist()
        return [find_column(int(own) if isinstance(own, Integral) else own, headings).position for own in keys]

    if wishes is None:
        return {}, None
    if not isinstance(wishes, Mapping):
        return {}, set(positions(wishes))
    roles = {key: LEFT_OUT if role is None else choice(role, "role in columns", ROLES) for key, role in wishes.items()}
    return {j: role for key, role in roles.items() for j in positions(key)}, None


def _nothing_to_model(
    headings: Sequence[Heading], uses: Sequence[Decision], n_rows: int, advice: str | None
) -> ValueError:
    lines = [f"- {heading}: {use.reason}" for heading, use in zip(headings[:_MOST_NAMED], uses, strict=False)]
    lines += [f"- and {len(uses) - _MOST_NAMED} more"] * (len(uses) > _MOST_NAMED)
    return ValueError(
        f"X has nothing to model (n_samples={n_rows}). Each column was left out:\n"
        + "\n".join(lines)
        + "\n"
        + (advice or 'To use one all the same, give its role, as in columns={name: "number"}.')
    )
