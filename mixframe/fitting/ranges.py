"""Find a value that its column's transform or family does not take, and name its place."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.data.rows.source import Rows
from mixframe.data.tables.conversion import name_columns
from mixframe.data.tables.levels import on_heaps
from mixframe.data.tables.schema import RANGES, Column
from mixframe.family import Family
from mixframe.protocol.support import REAL, Support, bare, supports_of
from mixframe.wrappers.common import Wrapper

_NEEDS = {
    "log": "The log transform needs values above 0: shift the column, leave it untransformed, or give a value such as "
    "0 a share of its own with mixframe.Heaped.",
    "logit": "The logit transform needs values strictly between 0 and 1: rescale the column, or drop the transform.",
}


class _Limit(NamedTuple):
    position: int
    title: str
    allows: Callable[[Array], np.ndarray]
    advice: str


def require_in_range(columns: Sequence[tuple[int, Column]], rows: Rows) -> None:
    """Refuse a value that its column's transform does not take."""
    limits = [
        _Limit(j, str(column.heading), partial(_in_range, column), _NEEDS[column.transform])
        for j, column in dict.fromkeys(columns)
        if column.transform in _NEEDS
    ]
    if fault := _first_fault(limits, rows):
        raise ValueError(fault)


def support_fault(families: Sequence[Any], rows: Rows) -> str | None:
    """Explain a failed fit by a value outside a support that one of its families declares, if there is such."""
    p = rows.n_features
    titles = (
        [str(c.heading) for c in rows.schema.columns]
        if rows.schema
        else [name_columns([j], rows.names) for j in range(p)]
    )
    declared = {own for family in families if isinstance(family, Family) for own in _declared(family, range(p))}
    limits = [
        _Limit(j, titles[j], support.contains, f"{_needs(support)}: give the column another family.")
        for j, support in sorted(declared, key=repr)
    ]
    return _first_fault(limits, rows)


def _declared(family: Family, columns: Sequence[int]) -> Iterator[tuple[int, Support]]:
    """Yield the supports that apply to the columns as they are in the table."""
    kind = family.component
    if not issubclass(kind, Wrapper) or not kind.families_in(family.options):
        with suppress(ValueError):  # It is declared for another number of columns, which the failure says.
            supports = zip(columns, supports_of(kind, len(columns)), strict=True)
            yield from ((j, support) for j, support in supports if support != REAL and support.levels is None)
        return
    changed = {columns[k] for k, _ in family.options.get("kinds", ())}
    heaps = {columns[k]: values for k, values in family.options.get("heaps", ())}
    for own, inner in kind.families_in(family.options):
        found = _declared(inner, [columns[k] for k in own] if own else columns)
        yield from ((j, attrs.evolve(s, heaps=heaps.get(j, s.heaps))) for j, s in found if j not in changed)


def _needs(support: Support) -> str:
    if bare(support) == Support.whole():
        return "A family of counts needs whole numbers from 0 up"
    kind = "whole numbers" if support.discrete else "values"
    return f"Its family needs {kind} from {support.lower:g} to {support.upper:g}"


def _in_range(column: Column, x: Array) -> np.ndarray:
    lower, upper = RANGES[column.transform]
    return ((x > lower) & (x < upper)) | on_heaps(x, sum(column.heaps, ()))


def _first_fault(limits: Sequence[_Limit], rows: Rows) -> str | None:
    faults = rows.reduce(partial(_faults, limits)) if limits else None
    return faults[0] if faults else None


def _faults(limits: Sequence[_Limit], block: Block) -> list[str]:
    for j, title, allows, advice in limits:
        x = block.X[:, j]
        if (outside := np.isfinite(x) & ~allows(x)).any():
            row = outside.argmax()
            return [f"X has the value {x[row]:.15g} in {title}, row {block.index[row]} (counting from 0). {advice}"]
    return []
