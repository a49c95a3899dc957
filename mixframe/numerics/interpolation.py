"""Tables of special functions of x and one parameter, for which SciPy takes about a microsecond a value.

Without them, a default fit of the generalised hyperbolic to the banknotes takes 3.6 times as long, and a
skew-t fit to 100,000 rows 4.5 times.
"""

from collections.abc import Callable, Sequence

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
_DERIVATIVES = chebyshev.chebder(np.eye(_TERMS))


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
    bands: Array
    coordinate: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    span: tuple[int, int]
    cells_per_unit: int
    _tabulated: dict[int, Array] = attrs.field(factory=dict, init=False, repr=False)

    @property
    def n_cells(self) -> int:
        return (self.span[1] - self.span[0]) * self.cells_per_unit

    def polynomials(self, parameters: Array, function: int, derivative: bool) -> Array:
        """Return a row for each parameter, with the coefficients of each power (highest first) in each cell."""
        bands = self.bands.searchsorted(parameters, "right") - 1
        half_widths = (self.bands[bands + 1] - self.bands[bands]) / 2
        angles = np.arccos(np.minimum((parameters - self.bands[bands]) / half_widths - 1, 1))
        terms = np.cos(angles[:, None] * np.arange(_TERMS))
        if derivative:
            terms = np.vecdot(terms[:, None, :-1], _DERIVATIVES.T) / half_widths[:, None]
        polynomials = np.empty((len(bands), _POWERS * self.n_cells))
        for band, own_terms, row in zip(bands.tolist(), terms, polynomials, strict=True):
            own_terms.dot(self._band(band)[function], out=row)
        return polynomials

    def _band(self, band: int) -> Array:
        """Return a band's coefficients by function, Chebyshev term, and power and cell together."""
        if band not in self._tabulated:
            across, within = chebyshev.chebpts1(_TERMS), (chebyshev.chebpts1(_POWERS) + 1) / 2
            parameters = self.bands[band] + (self.bands[band + 1] - self.bands[band]) * (across + 1) / 2
            x = self.inverse(self.span[0] + (within[:, None] + np.arange(self.n_cells)) / self.cells_per_unit)
            with np.errstate(all="ignore"):
                values = np.array([f(*np.broadcast_arrays(parameters[:, None, None], x)) for f in self.functions])
            by_power = np.linalg.solve(np.vander(within), values).reshape(len(values), _TERMS, -1)
            by_term = np.linalg.solve(chebyshev.chebvander(across, _TERMS - 1), by_power)
            self._tabulated[band] = np.asarray(by_term, dtype=float)
        return self._tabulated[band]

    def exactly(self, parameter: Array, x: Array, function: int, derivative: bool) -> Array:
        exact = self.functions[function]
        if not derivative:
            return exact(parameter, x)
        step = _STEP * np.maximum(parameter, 1)
        near, far = (exact(parameter + h, x) - exact(parameter - h, x) for h in (step, 2 * step))
        return (8 * near - far) / (12 * step)


class Lookup:
    """Some values of x, placed in a table once for all its functions. The parameter broadcasts to their shape."""

    def __init__(self, table: Table, parameter: Array, x: Array) -> None:
        self._table, self._parameter, self._x = table, np.broadcast_to(parameter, x.shape), x
        in_bands = table.bands[0] <= parameter.min() and parameter.max() < table.bands[-1]
        # A table pays only where several values of x share a parameter.
        self._is_tabulated = in_bands and x.shape[-1] > 1 and parameter.shape[-1] == 1
        if not self._is_tabulated:
            return
        position = table.coordinate(x)
        position -= table.span[0]
        position *= table.cells_per_unit
        outside = ~((position >= 0) & (position < table.n_cells))
        self._outside = np.nonzero(outside) if outside.any() else None
        position[outside] = 0
        self._cells = position.astype(np.intp)
        position -= self._cells
        rows: dict[float, int] = {}
        row_of = [rows.setdefault(value, len(rows)) for value in parameter.ravel().tolist()]
        self._cells += np.reshape(row_of, parameter.shape) * (_POWERS * table.n_cells)
        self._position, self._distinct = position, np.array(list(rows))

    def __call__(self, function: int = 0, *, derivative: bool = False) -> Array:
        """Return one function of the table, or its derivative in the parameter."""
        table = self._table
        if not self._is_tabulated:
            return table.exactly(self._parameter, self._x, function, derivative)
        coefficients = table.polynomials(self._distinct, function, derivative).ravel()
        values, term = coefficients.take(self._cells, mode="clip"), np.empty(self._x.shape)
        for power in range(1, _POWERS):
            values *= self._position
            values += coefficients[power * table.n_cells :].take(self._cells, out=term, mode="clip")
        if (outside := self._outside) is not None:
            values[outside] = table.exactly(self._parameter[outside], self._x[outside], function, derivative)
        return values
