"""The modified Bessel function K in log space, for any real index."""

from typing import Any

import numpy as np
from scipy import special

from mixframe.aliases import Array


def log_bessel_k(index: float, x: Any) -> Array:
    """Return log K_index(x) for x ≥ 0, without overflow or underflow.

    Parameters
    ----------
    index : float
        Any real number. Time grows with its size; whole and half-whole values are fastest.
    x : array-like
    """
    x = np.asarray(x, dtype=float)
    if np.any(x < 0) or not np.isfinite(index):
        raise ValueError("log_bessel_k needs a finite index and x ≥ 0.")
    with np.errstate(all="ignore"):
        values = log_k_and_ratio(abs(index), x.ravel())[0].reshape(x.shape)
    return np.where(x == 0, np.inf, np.where(x == np.inf, -np.inf, values))[()]


def log_k_and_ratio(order: float, x: Array) -> tuple[Array, Array]:
    """Return log K_order(x) and K_(order−1)(x) / K_order(x), for order ≥ 0 and a vector x > 0."""
    steps, base = divmod(order, 1)
    if base == 0:
        scaled = special.k0e(x)
        ratio = special.k1e(x)
        ratio /= scaled
    elif base == 0.5:
        scaled, ratio = np.sqrt(np.pi / 2 / x), np.ones_like(x)
    else:
        scaled = _scaled_k(base, x)
        ratio = _scaled_k(1 - base, x) / scaled
    log_k = np.log(scaled, out=scaled)
    log_k -= x
    # K itself overflows at large orders, so climb K_(v+1) = K_(v−1) + (2v/x) K_v on ratios.
    for step in range(int(steps)):
        ratio += 2 * (base + step) / x
        log_k += np.log(ratio)
        np.reciprocal(ratio, out=ratio)
    return log_k, ratio


def _scaled_k(order: float, x: Array) -> Array:
    # SciPy gives NaN above about 1e9. From 1e8 on, two terms of the expansion are exact.
    expansion = np.sqrt(np.pi / 2 / x) * (1 + (4 * order**2 - 1) / (8 * x))
    return np.where(x > 1e8, expansion, special.kve(order, x))
