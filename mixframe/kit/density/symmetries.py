"""Other values of a family's parameters that may give the same density, nearer to a reference's.

Nothing is known of what the parameters mean, so these are guesses, which the caller must verify.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, product

import numpy as np
from scipy.optimize import linear_sum_assignment

from mixframe.basics.aliases import Array
from mixframe.kit.constraints import Real
from mixframe.protocol.support import Support, unwrap_rows

Parameters = Mapping[str, tuple[Real, Array]]

_MOST_GUESSES = 3**5


def reorderings(parameters: Parameters, name: str, target: Array) -> Iterator[dict[str, Array]]:
    """Match the columns of the orthogonal parameter `name` to the target's, with their signs or else without.

    Each vector of their number may belong to the data's columns and stay, or belong to the axes and follow them.
    """
    axes = parameters[name][1]
    overlap = target.T @ axes
    positions, order = linear_sum_assignment(np.abs(overlap), maximize=True)
    for signs in (np.where(overlap[positions, order] < 0, -1.0, 1.0), np.ones(len(order))):
        choices = {}
        for other, (constraint, value) in parameters.items():
            if value.shape == order.shape:
                choices[other] = [value, value[order]]
                if _allows(constraint, value[order] * signs):
                    choices[other].append(value[order] * signs)
        for values in islice(product(*choices.values()), _MOST_GUESSES):
            yield {name: axes[:, order] * signs, **dict(zip(choices, values, strict=True))}


def whole_turns(name: str, value: Array, target: Array, supports: Sequence[Support]) -> Iterator[dict[str, Array]]:
    """Take a vector for a direction, and bring its angles within half a turn of the target's."""
    if value.shape == (len(supports),) and any(support.periodic for support in supports):
        yield {name: unwrap_rows(supports, value, target)}


def _allows(constraint: Real, value: Array) -> bool:
    try:
        constraint.check(value, "")
    except ValueError:
        return False
    return True
