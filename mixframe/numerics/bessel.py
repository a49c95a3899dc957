"""The modified Bessel function K in log space, for any real index."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.numerics.interpolation import Table, Values

_BANDS = np.concatenate([np.arange(0, 1.5, 0.125), [1.5, 1.75, 2, 2.5, 3, 4], 5.5 * 1.5 ** np.arange(14)])
"""They are narrow near the orders 0 and 1, where log K and the ratio bend sharply at small x."""
_ORDER_STEP = 1e-3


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
        values = _by_recurrence(abs(index), x.ravel()).reshape(x.shape) - x
    return np.where(x == 0, np.inf, np.where(x == np.inf, -np.inf, values))[()]


def log_k_and_ratio(order: Array, x: Array) -> tuple[Array, Array, Callable[[], Array]]:
    """Return log K_order(x), K_(order−1)(x) / K_order(x), and a function that gives d log K / d order.

    `order` ≥ 0 broadcasts to the shape of x > 0.
    """
    (log_k, log_ratio), slope = _TABLE(order, x)
    log_k -= x
    return log_k, np.exp(log_ratio, out=log_ratio), slope


def _exactly(order: Array, x: Array) -> Values:
    def slope() -> Array:
        near, far = (_log_scaled(order + d, x) - _log_scaled(order - d, x) for d in (_ORDER_STEP, 2 * _ORDER_STEP))
        return (8 * near - far) / (12 * _ORDER_STEP)

    log_k = _log_scaled(order, x)
    return [log_k, _log_scaled(order - 1, x) - log_k], slope


_TABLE = Table(_exactly, _BANDS, np.log, np.exp, span=(-8, 16), cells_per_unit=8)


def _log_scaled(order: Array, x: Array) -> Array:
    """Return log(K e^x), by the recurrence where SciPy overflows or gives up."""
    order = np.abs(order)
    values = np.log(special.kve(order, x))
    failed = ~np.isfinite(values) & np.isfinite(order)
    if failed.any():
        for value in np.unique(order[failed]).tolist():
            alike = failed & (order == value)
            values[alike] = _by_recurrence(value, x[alike])
    return values


def _by_recurrence(order: float, x: Array) -> Array:
    """Return log(K e^x) for one order ≥ 0."""
    steps, base = divmod(order, 1)
    if base == 0:
        first = special.k0e(x)
        ratio = special.k1e(x)
        ratio /= first
    elif base == 0.5:
        first, ratio = np.sqrt(np.pi / 2 / x), np.ones_like(x)
    else:
        first = _scaled_k(base, x)
        ratio = _scaled_k(1 - base, x) / first
    log_k = np.log(first, out=first)
    # K itself overflows at large orders, so climb K_(v+1) = K_(v−1) + (2v/x) K_v on ratios.
    for step in range(int(steps)):
        ratio += 2 * (base + step) / x
        log_k += np.log(ratio)
        np.reciprocal(ratio, out=ratio)
    return log_k


def _scaled_k(order: float, x: Array) -> Array:
    # SciPy gives NaN above about 1e9. From 1e8 on, two terms of the expansion are exact.
    expansion = np.sqrt(np.pi / 2 / x) * (1 + (4 * order**2 - 1) / (8 * x))
    return np.where(x > 1e8, expansion, special.kve(order, x))
