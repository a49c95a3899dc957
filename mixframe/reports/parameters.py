"""What tables call the components, the columns, and the entries of a parameter."""

from typing import Any, TypeAlias

import numpy as np

from mixframe.basics.aliases import Array, Names
from mixframe.components.gaussian import Gaussian
from mixframe.components.poisson import Poisson
from mixframe.kit.rotated.rotated_component import Rotated
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import Component, estimates_of, level_shares
from mixframe.wrappers.common import Wrapper, independent_parts
from mixframe.wrappers.transformed import TransformedComponent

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
        titles, is_bent = tuple(columns[j] for j in own), False
        while isinstance(part, TransformedComponent):
            kinds = zip(part.transform.kinds, titles, strict=True)
            titles = tuple(title if kind == "none" else f"{kind} {title}" for kind, title in kinds)
            is_bent, part = is_bent or bool(part.transform.bent), part.base
        if is_bent or not (type(part) in (Gaussian, Poisson) or level_shares(part)):
            parts[k] = part, titles
    return parts


def name_in_factor(name: str, position: int) -> str:
    return f"{name} (factor {position})"


def vector_titles(component: Component[Any], name: str, length: int, columns: tuple[str, ...]) -> tuple[str, ...]:
    """Name the entries of a vector after the axes or columns that they belong to, or else number them."""
    if isinstance(component, Rotated) and name not in ("location", "mean"):
        return tuple(f"axis {j}" for j in range(length))
    return columns if length == len(columns) else tuple(map(str, range(length)))


def entry_titles(
    component: Component[Any], name: str, values: Array, columns: tuple[str, ...]
) -> dict[tuple[int, ...], str]:
    """Name the entries of a parameter, given its values in many fits. A symmetric matrix shows one half."""
    if name == "share" and (shares := level_shares(component)):
        return {(k,): title for k, title in enumerate(f"{columns[j]} = {level}" for j in shares for level in shares[j])}
    if isinstance(component, Wrapper):
        for k, (part, titles) in unshown_parts(component, columns).items():
            for own in estimates_of(part).values:
                if name == name_in_factor(own, k):
                    return entry_titles(part, own, values, titles)
    shape = values.shape[1:]
    sides = [vector_titles(component, name, length, columns) for length in shape]
    indices = [index for index in np.ndindex(shape) if not np.isnan(values[0][index])]
    if shape == (len(columns),) * 2:
        sides[0] = columns
        if np.allclose(values, values.swapaxes(1, 2), rtol=1e-9, atol=0):
            indices = [index for index in indices if index[0] <= index[1]]
    return {index: ", ".join(side[i] for side, i in zip(sides, index, strict=True)) for index in indices}
