"""The places along one column where the likeliest component changes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array, Labels
from mixframe.mixture.margins import GUIDE_DRAWS, draws_of
from mixframe.protocol.base import Component
from mixframe.protocol.support import joint_support

_KNOTS = 200
_HALVINGS = 50


def cut_points(components: Sequence[Component[Any]], column: int, likeliest: Callable[[Array], Labels]) -> Array:
    """Search the range of the components' draws. `likeliest` labels values of the column."""
    shares = np.linspace(0, 1, _KNOTS)
    knots = np.concatenate([np.quantile(draws_of(c, GUIDE_DRAWS)[:, column], shares) for c in components])
    knots = np.append(knots, np.linspace(knots.min(), knots.max(), _KNOTS))
    discrete = joint_support(components, column).discrete
    knots = np.unique(np.rint(knots) if discrete else knots)
    labels = likeliest(knots)
    # A value that no component can produce belongs to neither side.
    knots, labels = knots[labels >= 0], labels[labels >= 0]
    changes = np.flatnonzero(labels[:-1] != labels[1:])
    left, right, cuts = knots[changes], knots[changes + 1], [np.empty(0)]
    for _ in components:  # Between two knots, other components may lead for a short way.
        if not len(left):
            break
        low, high = _first_change(likeliest, left, right, discrete)
        found = likeliest(high)
        cuts.append(((low + high) / 2)[likeliest(low) >= 0])
        unfinished = found != likeliest(right)
        left, right = high[unfinished], right[unfinished]
    return np.sort(np.concatenate(cuts))


def _first_change(likeliest: Callable[[Array], Labels], low: Array, high: Array, discrete: bool) -> tuple[Array, Array]:
    """Narrow each interval, keeping the label of its lower end."""
    own = likeliest(low)
    for _ in range(_HALVINGS):
        middle = np.floor((low + high) / 2) if discrete else (low + high) / 2
        if (middle == low).all():
            break
        same = likeliest(middle) == own
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return low, high
