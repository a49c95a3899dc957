"""Draw values for gaps from the shares of some nodes."""

import numpy as np

from mixframe.basics.aliases import Array


def choose_node(shares: Array, u: Array) -> np.ndarray:
    """Return, for each row of shares (n, N), the position at which their running sum passes u."""
    totals = np.cumsum(shares, -1)
    return np.minimum((totals <= u[:, None] * totals[:, -1:]).sum(axis=-1), shares.shape[-1] - 1)


def inverse_cdf(nodes: Array, shares: Array, u: Array) -> Array:
    """Return the quantiles u of a law whose shares lie about finely spaced, rising nodes."""
    return np.interp(u, np.cumsum(shares) - shares / 2, nodes)
