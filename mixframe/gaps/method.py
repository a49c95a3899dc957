"""What every way of dealing with gaps offers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.protocol.gap_method import Evaluation
from mixframe.protocol.leading_axes import map_arrays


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
