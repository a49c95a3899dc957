"""Tables of special functions of x and one parameter, for which SciPy takes about a microsecond a value.

Without them, a default fit of the generalised hyperbolic to the banknotes takes 3.6 times as long, and a
skew-t fit to 100,000 rows 4.5 times.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from mixframe.basics.aliases import Array

_TERMS = 12
"""The number of Chebyshev polynomials in the parameter."""
_POWERS = 6
"""The number of coefficients of the polynomial in each cell."""
_STEP = 1e-3
"""The relative step of a numerical derivative in the parameter, outside the table."""
_DEGREES = np.arange(float(_TERMS))


@attrs.frozen(eq=False)
class Table:
    """Smooth functions of a parameter and x, interpolated to about 1e-10 of their size.

    The range of the parameter is cut into bands, and that of a coordinate of x into equal cells. In each band
    and cell the functions are polynomials in both. A band is tabulated when it is first needed.

    Attributes
    ----------
    functions
        Each takes a parameter and x of one shape. They also serve whatever lies outside the table.
    bands
        The edges of the bands.
    coordinate, inverse
        The map from x to the coordinate in which the functions are smooth, and back.
    span, cells_per_unit
        The range of that coordinate, and how finely it is cut.
    """

    functions: Sequence[Callable[[Array, Array], Array]]
    bands: Sequence[float]
    coordinate: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    span: tuple[int, int]
    cells_per_unit: int
    _tabulated: dict[tuple[int, int, bool], Array] = attrs.field(factory=dict, init=False, repr=False)

    @property
    def n_cells(self) -> int:
        return (self.span[1] - self.span[0]) * self.cells_per_unit

    def polynomials(self, parameters: Sequence[float], function: int, derivative: bool) -> Array:
        """Return the coefficients of each power, highest first, in each cell of each parameter in turn."""
        bands = [bisect_right(self.bands, value) - 1 for value in parameters]
        shares = [
            (v - self.bands[k]) / (self.bands[k + 1] - self.bands[k]) for v, k in zip(parameters, bands, strict=True)
        ]
        terms = np.cos(np.array([[math.acos(2 * share - 1)] for share in shares]) * _DEGREES)
        polynomials = np.empty((len(bands), _POWERS * self.n_cells))
        for band, own_terms, row in zip(bands, terms, polynomials, strict=True):
            own_terms.dot(self._band(band, function, derivative), out=row)
        return polynomials.reshape(len(bands), _POWERS, -1).swapaxes(0, 1).reshape(_POWERS, -1)

    def _band(self, band: int, function: int, derivative: bool) -> Array:
        """Return a band's coefficients by Chebyshev term, and by power and cell together."""
        key = band, function, derivative
        if key not in self._tabulated:
            self._tabulated[key] = self._differentiate(band, function) if derivative else self._tabulate(band, function)
        return self._tabulated[key]

    def _tabulate(self, band: int, function: int) -> Array:
        across, within = chebyshev.chebpts1(_TERMS), (chebyshev.chebpts1(_POWERS) + 1) / 2
        parameters = self.bands[band] + (self.bands[band + 1] - self.bands[band]) * (across + 1) / 2
        x = self.inverse(self.span[0] + (within[:, None] + np.arange(self.n_cells)) / self.cells_per_unit)
        with np.errstate(all="ignore"):
            values = self.functions[function](*np.broadcast_arrays(parameters[:, None, None], x))
        by_power = np.linalg.solve(np.vander(within), values).reshape(_TERMS, -1)
        return np.asarray(np.linalg.solve(chebyshev.chebvander(across, _TERMS - 1), by_power), dtype=float)

    def _differentiate(self, band: int, function: int) -> Array:
        stretch = 2 / (self.bands[band + 1] - self.bands[band])
        return np.pad(chebyshev.chebder(self._band(band, function, False), scl=stretch), ((0, 1), (0, 0)))

    def exactly(self, parameter: Array, x: Array, function: int, derivative: bool) -> Array:
        exact = self.functions[function]
        if not derivative:
            return exact(parameter, x)
        step = _STEP * np.maximum(parameter, 1)
        near, far = (exact(parameter + h, x) - exact(parameter - h, x) for h in (step, 2 * step))
        return (8 * near - far) / (12 * step)


@lru_cache(maxsize=16)
def _polynomials_of_one(table: Table, parameters: Sequence[float], function: int, derivative: bool) -> Array:
    """Some families, such as the SAL, ask for one and the same parameter in every pass."""
    return table.polynomials(parameters, function, derivative)


class Lookup:
    """Some values of x, placed in a table once for all its functions. The parameter broadcasts to their shape."""

    def __init__(self, table: Table, parameter: Array, x: Array) -> None:
        self._table, self._parameter, self._x = table, parameter, x
        # A table pays only where several values of x share a parameter.
        values = parameter.ravel().tolist() if x.shape[-1] > 1 and parameter.shape[-1] == 1 else []
        rows = {value: k for k, value in enumerate(dict.fromkeys(values))}
        self._distinct = tuple(rows) if all(table.bands[0] <= value < table.bands[-1] for value in rows) else ()
        if not self._distinct:
            return
        position = table.coordinate(x)
        position -= table.span[0]
        position *= table.cells_per_unit
        inside = (position >= 0) & (position < table.n_cells)
        self._outside = None if np.count_nonzero(inside) == inside.size else np.nonzero(~inside)
        if self._outside is not None:
            position[self._outside] = 0
        cells = np.floor(position)
        position -= cells
        self._position, self._cells = position, cells.astype(np.intp)
        if len(rows) > 1:
            self._cells += np.array([rows[value] * table.n_cells for value in values]).reshape(parameter.shape)

    def __call__(self, function: int = 0, *, derivative: bool = False) -> Array:
        """Return one function of the table, or its derivative in the parameter."""
        if not self._distinct:
            return self._exactly(..., function, derivative)
        polynomials = _polynomials_of_one if len(self._distinct) == 1 else Table.polynomials
        terms = polynomials(self._table, self._distinct, function, derivative).take(self._cells, 1, mode="clip")
        values = terms[0] * self._position
        for power in range(1, _POWERS - 1):
            values += terms[power]
            values *= self._position
        values += terms[-1]
        if self._outside is not None:
            values[self._outside] = self._exactly(self._outside, function, derivative)
        return values

    def _exactly(self, places: Any, function: int, derivative: bool) -> Array:
        parameter = np.full(self._x.shape, self._parameter, dtype=float)
        return self._table.exactly(parameter[places], self._x[places], function, derivative)
