"""What every way of dealing with gaps offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.components.stack import map_arrays
from mixframe.numerics.patterns import Group

Evaluation = tuple[Array, Callable[[Array], Any]]
"""Log-densities (M, G, n), and the function from such weights to statistics."""
Uniforms = Callable[[int], Array]
"""From a count c to an (n, c) array of uniform numbers, one row for each row of a group."""


class Method(ABC):
    """A stack's view of rows with gaps. `means` and `draws` are for a stack of one component."""

    def n_nodes(self, k: int) -> int:
        """Return at how many points a row with k gaps is evaluated."""
        return 1

    @abstractmethod
    def evaluate(self, group: Group) -> Evaluation:
        """Return the log-densities of the observed values, and the statistics expected of the whole rows."""

    @abstractmethod
    def means(self, group: Group) -> Array:
        """Return the conditional means of the gaps: shape (n, k)."""

    @abstractmethod
    def draws(self, group: Group, uniforms: Uniforms) -> Array:
        """Draw each row's gaps from their conditional law: shape (n, k)."""


def in_parts(evaluate: Callable[[Any], Evaluation], shape: tuple[int, ...], at_once: int) -> Evaluation:
    """Evaluate a stack by pairs of slices that cover at most `at_once` components, or by `...` if one does."""
    if shape[0] * shape[1] <= at_once:
        return evaluate(...)
    tall, wide = max(at_once // shape[1], 1), min(at_once, shape[1])
    parts = [
        (slice(m, m + tall), slice(g, g + wide)) for m in range(0, shape[0], tall) for g in range(0, shape[1], wide)
    ]
    log_densities, summarizers = zip(*map(evaluate, parts), strict=True)

    def joined(*pieces: np.ndarray) -> np.ndarray:
        whole = np.concatenate([piece.reshape(len(piece) * piece.shape[1], *piece.shape[2:]) for piece in pieces])
        return whole.reshape(*shape, *whole.shape[1:])

    def summarize(weights: Array) -> Any:
        return map_arrays(joined, *(own(weights[part]) for own, part in zip(summarizers, parts, strict=True)))

    return joined(*log_densities), summarize


def choose_node(shares: Array, u: Array) -> np.ndarray:
    """Return, for each row of shares (n, N), the position at which their running sum passes u."""
    totals = np.cumsum(shares, -1)
    return np.minimum((totals <= u[:, None] * totals[:, -1:]).sum(axis=-1), shares.shape[-1] - 1)


def inverse_cdf(nodes: Array, shares: Array, u: Array) -> Array:
    """Return the quantiles u of a law whose shares lie about finely spaced, rising nodes."""
    return np.interp(u, np.cumsum(shares) - shares / 2, nodes)
