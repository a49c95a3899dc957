"""What tables call the components, the columns, and the entries of a parameter."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from mixframe.basics.aliases import Array, Names
from mixframe.components.gaussian import Gaussian
from mixframe.components.poisson import Poisson
from mixframe.kit.rotated.rotated_component import Rotated
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import Component, estimates_of, heap_shares
from mixframe.protocol.support import levels_by_column
from mixframe.reports.columns import all_shares, describe_columns, unwrapped
from mixframe.wrappers.common import Wrapper, independent_parts

Part: TypeAlias = tuple[Component[Any], tuple[str, ...]]
"""A plain component, and the titles of its columns."""


def component_titles(mixture: Mixture) -> list[str]:
    return ["noise" if label < 0 else str(label) for label in mixture.component_labels]


def column_titles(names: Names, n_features: int) -> tuple[str, ...]:
    return names or tuple(f"x{j}" for j in range(n_features))


def unshown_parts(component: Component[Any], columns: tuple[str, ...]) -> dict[int, Part]:
    """Return, by position, the plain components inside one whose parameters say more than its moments and shares."""
    parts = {}
    for k, (own, part) in enumerate(independent_parts(component)):
        titles, (base, transforms) = tuple(columns[j] for j in own), unwrapped(part)
        for transform in transforms:
            kinds = zip(transform.kinds, titles, strict=True)
            titles = tuple(title if kind == "none" else f"{kind} {title}" for kind, title in kinds)
        is_changed = any(transform.bent for transform in transforms) or heap_shares(part)
        if not levels_by_column(base) and (is_changed or type(base) not in (Gaussian, Poisson)):
            parts[k] = base, titles
    return parts


def part_parameters(
    component: Component[Any], columns: tuple[str, ...]
) -> dict[str, tuple[Component[Any], str, tuple[str, ...]]]:
    """Give each parameter of the `unshown_parts` a title of its own, with its part, its name there and its columns.

    It keeps its name unless the profile or another part has that too.
    """
    found = [
        (part, name, titles)
        for part, titles in unshown_parts(component, columns).values()
        for name in estimates_of(part).values
    ]
    taken = Counter(["weights", "mean", "sd", "share", *(name for _, name, _ in found)])
    return {
        name if taken[name] == 1 else f"{name} of {brief_list(titles)}": (part, name, titles)
        for part, name, titles in found
    }


def brief_list(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1} more"


def vector_titles(component: Component[Any], name: str, length: int, columns: tuple[str, ...]) -> tuple[str, ...]:
    """Name the entries of a vector after the axes or columns that they belong to, or else number them."""
    if isinstance(component, Rotated) and name not in ("location", "mean"):
        return tuple(f"axis {j}" for j in range(length))
    return columns if length == len(columns) else tuple(map(str, range(length)))


def entry_titles(
    component: Component[Any], name: str, values: Array, columns: tuple[str, ...]
) -> dict[tuple[int, ...], str]:
    """Name the entries of a parameter, given its values in many fits. A symmetric matrix shows one half."""
    if name == "share" and (shares := all_shares(describe_columns(component)[0])):
        return {(k,): f"{columns[j]} = {level}" for k, (j, level) in enumerate(shares)}
    if isinstance(component, Wrapper):
        for title, (part, own, titles) in part_parameters(component, columns).items():
            if name == title:
                return entry_titles(part, own, values, titles)
    shape = values.shape[1:]
    sides = [vector_titles(component, name, length, columns) for length in shape]
    indices = [index for index in np.ndindex(shape) if not np.isnan(values[0][index])]
    if shape == (len(columns),) * 2:
        sides[0] = columns
        if np.allclose(values, values.swapaxes(1, 2), rtol=1e-9, atol=0):
            indices = [index for index in indices if index[0] <= index[1]]
    return {index: ", ".join(side[i] for side, i in zip(sides, index, strict=True)) for index in indices}
