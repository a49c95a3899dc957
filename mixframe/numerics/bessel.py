"""The modified Bessel function K in log space, for any real index."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import interpolate, special

from mixframe.basics.aliases import Array

_TABLE_FROM = 600
"""The number of values from which a table is faster than SciPy."""
_TABLE_REACH = 8
_TABLE_DENSITY = 512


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
    """Return log K_order(x) and K_(order−1)(x) / K_order(x), for order ≥ 0 and an array x > 0."""
    if math.prod(x.shape[-2:]) < _TABLE_FROM or order % 0.5 or order == 0.5:
        return by_recurrence(order, x)
    position = np.log(x)
    beyond = ~(np.abs(position) < _TABLE_REACH)
    position[beyond] = 0
    position += _TABLE_REACH
    position *= _TABLE_DENSITY
    cell = position.astype(np.intp)
    position -= cell
    first, *others = _table(order)
    values = first.take(cell, axis=1, mode="clip")
    for coefficients in others:
        values *= position
        values += coefficients.take(cell, axis=1, mode="clip")
    log_k, ratio = values
    log_k -= x
    np.exp(ratio, out=ratio)
    if beyond.any():
        log_k[beyond], ratio[beyond] = by_recurrence(order, x[beyond])
    return log_k, ratio


@lru_cache(maxsize=8)
def _table(order: float) -> Array:
    """Cubic splines in log x of log(K e^x) and of the log of the ratio, good to 1e-12 · (1 + order)."""
    knots = np.arange(2 * _TABLE_REACH * _TABLE_DENSITY + 2)
    x = np.exp(knots / _TABLE_DENSITY - _TABLE_REACH)
    log_k, ratio = by_recurrence(order, x)
    spline = interpolate.CubicSpline(knots, np.column_stack([log_k + x, np.log(ratio)]))
    return np.ascontiguousarray(spline.c.transpose(0, 2, 1))


def by_recurrence(order: float, x: Array, *, scaled: bool = False) -> tuple[Array, Array]:
    """Do `log_k_and_ratio` without a table. With `scaled`, the first result is log(K e^x)."""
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
    if not scaled:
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
