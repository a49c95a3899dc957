"""The M-step of a mixture, from those of its components."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.components.base import Component
from mixframe.em.e_pass import Totals
from mixframe.mixture import Mixture, assemble, joint_groups

EMPTY = 0.5
"""A component with fewer rows than this keeps its parameters; an update would only collapse it."""


def m_step(mixture: Mixture, totals: Totals, step: float, row_weight: float) -> Mixture:
    components, sizes = list(mixture.components), totals.sizes.tolist()
    occupied = [size >= EMPTY * row_weight for size in sizes]
    for group in joint_groups(components):
        if live := [g for g in group if occupied[g]]:
            members, stats = [components[g] for g in live], [totals.stats[g] for g in live]
            _place(components, live, type(members[0]).joint_m_step(members, stats, step))
            if len(live) < len(group) and members[0].n_shared_parameters:
                _tie_group(components, group, np.where(occupied, totals.sizes, 1e-12 * row_weight))
    return assemble(totals.sizes / sum(sizes), components)


def tied(weights: Array, components: Sequence[Component[Any]]) -> Mixture:
    """Return a starting mixture that meets its components' joint constraints."""
    result = list(components)
    for group in joint_groups(result):
        _tie_group(result, group, np.maximum(weights, 1e-12))
    return assemble(weights / weights.sum(), result)


def _tie_group(components: list[Component[Any]], group: list[int], weights: Array) -> None:
    members = [components[g] for g in group]
    _place(components, group, type(members[0]).tie(members, weights[group]))


def _place(components: list[Component[Any]], positions: list[int], new: Sequence[Component[Any]]) -> None:
    for g, component in zip(positions, new, strict=True):
        components[g] = component
