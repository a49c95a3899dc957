"""Student's distribution function in log space."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from mixframe.basics.aliases import Array

_TABLE_FROM = 1000
"""The number of values from which a table is faster than SciPy."""
_TABLE_REACH = 8
_TABLE_DENSITY = 32
_DF_STEP = 1e-5


def log_t_cdf(df: Any, x: Array) -> Array:
    """Return the log of Student's distribution function, also where the function underflows."""
    probability = special.stdtr(df, x)
    far = probability < 1e-290
    result = np.log(np.maximum(probability, 1e-290))
    if far.any():
        # The incomplete beta function as a hypergeometric series. Here x² > 1000, so few terms count.
        df, x = np.broadcast_to(df, far.shape)[far], np.broadcast_to(x, far.shape)[far]
        a, ratio = df / 2, df / x**2
        series = np.ones_like(ratio)
        for k in reversed(range(8)):
            series = 1 - series * ratio * (k + 0.5) / (a + 1 + k)
        powers = np.log1p(ratio) / 2 - a * np.log1p(1 / ratio)
        result[far] = powers + np.log(series / df) - special.betaln(a, 0.5)
    return result


def log_t_cdf_and_slope(df: Array, x: Array) -> tuple[Array, Callable[[], Array]]:
    """Return `log_t_cdf`, and a function that gives its derivative in df. `df` broadcasts to the shape of x."""
    if x.shape[-1] < _TABLE_FROM or df.shape[-1] > 1:
        values = log_t_cdf(df, x)
        return values, lambda: _slope(df, x, values)
    position = np.arcsinh(x)
    beyond = ~(np.abs(position) < _TABLE_REACH)
    position[beyond] = 0
    position += _TABLE_REACH
    position *= _TABLE_DENSITY
    cell = position.astype(np.intp)
    position -= cell
    far_df, far_x = np.broadcast_to(df, x.shape)[beyond], x[beyond]
    far_values = log_t_cdf(far_df, far_x)

    def interpolate(which: int, far: Array) -> Array:
        result = np.empty_like(x)
        for k in np.ndindex(x.shape[:-1]):
            first, *others = _tables(float(df[k][0]))[which]
            values = first.take(cell[k], out=result[k], mode="clip")
            for coefficients in others:
                values *= position[k]
                values += coefficients.take(cell[k], mode="clip")
        result[beyond] = far
        return result

    return interpolate(0, far_values), lambda: interpolate(1, _slope(far_df, far_x, far_values))


def _slope(df: Array, x: Array, values: Array) -> Array:
    step = _DF_STEP * df
    return (log_t_cdf(df + step, x) - values) / step


@lru_cache(maxsize=128)
def _tables(df: float) -> tuple[Array, Array]:
    """Return the pieces of the function, good to about 1e-12 of its size, and those of its slope in df."""
    step = _DF_STEP * df
    pieces = _quintics(df)
    return pieces, (_quintics(df + step) - pieces) / step


def _quintics(df: float) -> Array:
    """Return Hermite polynomials in arcsinh x, highest power first, from two exact derivatives at each knot."""
    h = 1 / _TABLE_DENSITY
    knots = np.arange(2 * _TABLE_REACH * _TABLE_DENSITY + 2) * h - _TABLE_REACH
    x, speed = np.sinh(knots), np.cosh(knots)
    f = log_t_cdf(df, x)
    hazard = np.exp(-(df + 1) / 2 * np.log1p(x * x / df) - special.betaln(df / 2, 0.5) - f) / np.sqrt(df)
    first = hazard * speed * h
    second = hazard * (x - speed**2 * ((df + 1) * x / (df + x * x) + hazard)) * h * h
    a = np.diff(f) - first[:-1] - second[:-1] / 2
    b, c = np.diff(first) - second[:-1], np.diff(second)
    leading = [6 * a - 3 * b + c / 2, -15 * a + 7 * b - c, 10 * a - 4 * b + c / 2]
    return np.array([*leading, second[:-1] / 2, first[:-1], f[:-1]])
