"""What a summary says of a component that rests on the floor, or on a bound of its family."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.em.prior import estimated_clusters
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import Component, estimates_of, footing_of
from mixframe.reports.parameters import unshown_parts

_MOST_CONTACTS = 6
_ON_A_VALUE = 0.05
"""A centre within this many steps of a recorded value is on it."""


def bound_notes(mixture: Mixture, titles: Sequence[str], names: tuple[str, ...]) -> list[str]:
    """Name, for each parameter, the components in which a bound holds it back."""
    held: dict[str, dict[str, None]] = {}
    for g in estimated_clusters(mixture):
        for part, _ in unshown_parts(mixture.components[g], names).values():
            for name, marks in estimates_of(part).on_bound().items():
                if np.any(marks):
                    held.setdefault(name, {})[titles[g]] = None
    notes = []
    for name, own in held.items():
        subject = f"Components {', '.join(own)} rest" if len(own) > 1 else f"Component {next(iter(own))} rests"
        effect = ": a hard edge, beyond which new rows score very low" if name == "skewness" else ""
        notes.append(f"{subject} on the family's bound for {name}{effect}.")
    return notes


def floor_notes(component: Component[Any], title: str, names: tuple[str, ...], steps: Array) -> list[str]:
    """Say where the component is as narrow as the data's resolution allows."""
    contacts, places, straddled = footing_of(component).contacts(), [], []
    for columns, value in contacts[:_MOST_CONTACTS]:
        listed, step = ", ".join(names[j] for j in columns), steps[columns[0]]
        if value is None:
            places.append(f"a fixed combination of {listed}")
        elif abs(float(text := _to_the_step(value, step)) - value) > _ON_A_VALUE * step > 0:
            straddled.append(listed)  # Its centre lies between recorded values, so its rows have several.
        else:
            places.append(f"{listed} = {text}")
    more = f" and {len(contacts) - _MOST_CONTACTS} more" if len(contacts) > _MOST_CONTACTS else ""
    notes = [f"Component {title} sits on {'; '.join(places)}{more}, as narrow as the resolution allows."] * bool(places)
    if straddled:
        notes.append(f"Component {title} is as narrow in {', '.join(straddled)} as the resolution allows.")
    return notes


def _to_the_step(value: float, step: float) -> str:
    decimals = math.ceil(-math.log10(step) - 1e-6) if 0 < step < math.inf else 12
    on_lattice = math.isclose(step, 10.0**-decimals, rel_tol=1e-6)
    return f"{round(value, decimals + (not on_lattice)) + 0.0:.15g}"
