"""The modified Bessel function K in log space, for any real index."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.numerics.interpolation import Lookup, Table

_BANDS = [*(k / 8 for k in range(12)), 1.5, 1.75, 2, 2.5, 3, 4, *(5.5 * 1.5**k for k in range(14))]
"""They are narrow near the orders 0 and 1, where log K and the ratio bend sharply at small x."""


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


def log_k(order: Array, x: Array) -> Array:
    """Return log K_order(x), for any real `order` that broadcasts to the shape of x > 0."""
    return Lookup(_TABLE, np.abs(order), x)() - x


def log_k_and_ratio(order: Array, x: Array) -> tuple[Array, Array, Callable[[], Array]]:
    """Return log K_order(x), K_(order−1)(x) / K_order(x), and a function that gives d log K / d order.

    `order` ≥ 0 broadcasts to the shape of x > 0.
    """
    lookup = Lookup(_TABLE, order, x)
    return lookup(0) - x, np.exp(lookup(1)), partial(lookup, derivative=True)


def _log_scaled(order: Array, x: Array) -> Array:
    """Return log(K e^x), by the recurrence where SciPy overflows or gives up."""
    order = np.abs(order)
    values = np.log(special.kve(order, x))
    failed = ~np.isfinite(values) & np.isfinite(order)
    if np.count_nonzero(failed):
        for value in np.unique(order[failed]).tolist():
            alike = failed & (order == value)
            values[alike] = _by_recurrence(value, x[alike])
    return values


def _log_ratio(order: Array, x: Array) -> Array:
    return _log_scaled(order - 1, x) - _log_scaled(order, x)


_TABLE = Table((_log_scaled, _log_ratio), _BANDS, np.log, np.exp, span=(-8, 16), cells_per_unit=8)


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
    values = np.log(first, out=first)
    # K itself overflows at large orders, so climb K_(v+1) = K_(v−1) + (2v/x) K_v on ratios.
    for step in range(int(steps)):
        ratio += 2 * (base + step) / x
        values += np.log(ratio)
        np.reciprocal(ratio, out=ratio)
    return values


def _scaled_k(order: float, x: Array) -> Array:
    # SciPy gives NaN above about 1e9. From 1e8 on, two terms of the expansion are exact.
    expansion = np.sqrt(np.pi / 2 / x) * (1 + (4 * order**2 - 1) / (8 * x))
    return np.where(x > 1e8, expansion, special.kve(order, x))
