"""log K, its ratio and its derivative in the order, where each component has a real order of its own.

SciPy takes about a microsecond a value for these. Here they come from tables that are polynomials
in the order and in log x, good to about 1e-10. A table covers a band of orders, and is built once.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.numerics.bessel import by_recurrence

_TABLE_FROM = 16
_BANDS = np.concatenate([np.arange(0, 1.5, 0.125), [1.5, 1.75, 2, 2.5, 3, 4], 5.5 * 1.5 ** np.arange(14)])
"""They are narrow near the orders 0 and 1, where log K and the ratio bend sharply at small x."""
_ORDERS, _POWERS = 12, 6
_LOWEST, _DENSITY, _CELLS = -8, 8, 192
_SLOPES = chebyshev.chebder(np.eye(_ORDERS))
_STEP = 1e-3


def log_k_of_any_order(order: Array, x: Array) -> tuple[Array, Array, Callable[[], Array]]:
    """Return log K_order(x), K_(order−1)(x) / K_order(x), and a function that gives d log K / d order.

    `order` ≥ 0 broadcasts to the shape of x > 0.
    """
    if x.shape[-1] < _TABLE_FROM or order.shape[-1] > 1 or not order.max() < _BANDS[-1]:
        return _directly(np.broadcast_to(order, x.shape), x)
    position = np.log(x)
    position -= _LOWEST
    position *= _DENSITY
    beyond = ~((position >= 0) & (position < _CELLS))
    far = _directly(np.broadcast_to(order, x.shape)[beyond], x[beyond]) if beyond.any() else None
    position[beyond] = 0
    cell = position.astype(np.intp)
    position -= cell
    pieces = _pieces(order.ravel())
    cell += np.arange(0, pieces.size, pieces[0].size).reshape(order.shape)

    def interpolate(which: int) -> Array:
        flat = pieces.ravel()[which * _POWERS * _CELLS :]
        values, term = flat.take(cell, mode="clip"), np.empty_like(position)
        for power in range(1, _POWERS):
            values *= position
            values += flat[power * _CELLS :].take(cell, out=term, mode="clip")
        return values

    def slope() -> Array:
        values = interpolate(2)
        if far:
            values[beyond] = far[2]()
        return values

    log_k, ratio = interpolate(0), np.exp(interpolate(1))
    log_k -= x
    if far:
        log_k[beyond], ratio[beyond] = far[:2]
    return log_k, ratio, slope


def _pieces(orders: Array) -> Array:
    """Return, for each order, the polynomials in log x of log(K e^x), of the log ratio and of the slope."""
    bands = np.searchsorted(_BANDS, orders, "right") - 1
    half = (_BANDS[bands + 1] - _BANDS[bands]) / 2
    angles = np.arccos(np.minimum((orders - _BANDS[bands]) / half - 1, 1))
    values = np.cos(angles[:, None] * np.arange(_ORDERS))
    slopes = np.vecdot(values[:, None, :-1], _SLOPES.T) / half[:, None]
    size = _POWERS * _CELLS
    pieces = np.empty((len(orders), 3 * size))
    for k, band in enumerate(bands.tolist()):
        table = _table(band)
        np.matmul(values[k], table, out=pieces[k, : 2 * size])
        np.matmul(slopes[k], table[:, :size], out=pieces[k, 2 * size :])
    return pieces


@lru_cache(maxsize=len(_BANDS))
def _table(band: int) -> Array:
    """Return Chebyshev coefficients in the order (rows) of the coefficients in log x, highest power first."""
    across, within = chebyshev.chebpts1(_ORDERS), (chebyshev.chebpts1(_POWERS) + 1) / 2
    x = np.exp(_LOWEST + (within[:, None] + np.arange(_CELLS)) / _DENSITY)
    values = []
    for order in _BANDS[band] + (_BANDS[band + 1] - _BANDS[band]) * (across + 1) / 2:
        log_k, ratio = by_recurrence(order, x, scaled=True)
        values.append(np.linalg.solve(np.vander(within), np.array([log_k, np.log(ratio)])).ravel())
    return np.linalg.solve(chebyshev.chebvander(across, _ORDERS - 1), np.array(values))


def _directly(order: Array, x: Array) -> tuple[Array, Array, Callable[[], Array]]:
    def slope() -> Array:
        near, far = (_log_scaled(order + d, x) - _log_scaled(order - d, x) for d in (_STEP, 2 * _STEP))
        return (8 * near - far) / (12 * _STEP)

    log_k = _log_scaled(order, x)
    return log_k - x, np.exp(_log_scaled(order - 1, x) - log_k), slope


def _log_scaled(order: Array, x: Array) -> Array:
    """Return log(K e^x), by the recurrence where SciPy overflows or gives up."""
    order = np.abs(order)
    values = np.log(special.kve(order, x))
    if (failed := ~np.isfinite(values) & np.isfinite(order)).any():
        for value in np.unique(order[failed]).tolist():
            alike = failed & (order == value)
            values[alike] = by_recurrence(value, x[alike], scaled=True)[0]
    return values
