"""What a summary says of a component that rests on the floor, or on a bound of its family."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.data.rows.source import Rows
from mixframe.em.prior import estimated_clusters
from mixframe.mixture.conditioning import typical
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import Component, estimates_of, footing_of
from mixframe.reports.parameters import unshown_parts

Recorded: TypeAlias = tuple[tuple[int, float], ...]
"""Some values that the data have, each after the position of its column."""

HARD_EDGE = ": a hard edge, beyond which new rows score very low"
_MOST_CONTACTS = 6
_ON_A_VALUE = 0.1
"""A centre within this many steps of a recorded value is on it."""


def bound_notes(mixture: Mixture, titles: Sequence[str], names: tuple[str, ...]) -> list[str]:
    """Name, for each parameter, the components in which a bound holds it back."""
    held: dict[str, dict[str, None]] = {}
    for g in estimated_clusters(mixture):
        for part, _ in unshown_parts(typical(mixture).components[g], names).values():
            for name, marks in estimates_of(part).on_bound().items():
                if np.any(marks):
                    held.setdefault(name, {})[titles[g]] = None
    notes = []
    for name, own in held.items():
        subject = f"Components {', '.join(own)} rest" if len(own) > 1 else f"Component {next(iter(own))} rests"
        notes.append(f"{subject} on the family's bound for {name}{HARD_EDGE * (name == 'skewness')}.")
    return notes


def recorded_values(mixture: Mixture, rows: Rows) -> Recorded:
    """Return the value in the data that is nearest to each place where a component rests on the floor."""
    contacts = [own for g in estimated_clusters(mixture) for own in footing_of(mixture.components[g]).contacts()]
    if not (places := [(columns[0], value) for columns, value in contacts if value is not None]):
        return ()
    columns, centers = np.array([j for j, _ in places]), np.array([value for _, value in places])
    by_block = np.array(rows.reduce(partial(_nearest_in_block, columns, centers)))
    return tuple(sorted(set(zip(columns.tolist(), _nearest(by_block, centers).tolist(), strict=True))))


def _nearest_in_block(columns: np.ndarray, centers: Array, block: Block) -> list[Array]:
    return [_nearest(block.X[:, columns], centers)]


def _nearest(values: Array, centers: Array) -> Array:
    return values[np.nan_to_num(np.abs(values - centers), nan=np.inf).argmin(axis=0), np.arange(len(centers))]


def floor_notes(
    component: Component[Any], title: str, names: tuple[str, ...], steps: Array, recorded: Recorded
) -> list[str]:
    """Say where the component is as narrow as the data's resolution allows."""
    contacts, places, straddled = footing_of(component).contacts(), [], []
    for columns, value in contacts[:_MOST_CONTACTS]:
        listed, step = ", ".join(names[j] for j in columns), steps[columns[0]]
        if value is None:
            places.append(f"a fixed combination of {listed}")
            continue
        found = np.array([own for j, own in recorded if j == columns[0]] or [_to_the_step(value, step)])
        nearest = found[np.abs(found - value).argmin()]
        if abs(nearest - value) > _ON_A_VALUE * step > 0:
            straddled.append(listed)  # Its centre lies between recorded values, so its rows have several.
        else:
            places.append(f"{listed} = {nearest:.12g}")
    more = f" and {len(contacts) - _MOST_CONTACTS} more" if len(contacts) > _MOST_CONTACTS else ""
    notes = [f"Component {title} sits on {'; '.join(places)}{more}, as narrow as the resolution allows."] * bool(places)
    if straddled:
        notes.append(f"Component {title} is as narrow in {', '.join(straddled)} as the resolution allows.")
    return notes


def _to_the_step(value: float, step: float) -> float:
    """Guess the recorded value, for a file from before version 4."""
    decimals = math.ceil(-math.log10(step) - 1e-6) if 0 < step < math.inf else 12
    on_lattice = math.isclose(step, 10.0**-decimals, rel_tol=1e-6)
    return round(value, decimals + (not on_lattice)) + 0.0
