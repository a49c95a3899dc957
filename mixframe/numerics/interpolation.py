"""Tables of special functions of x and one parameter, for which SciPy takes about a microsecond a value.

Without them, a default fit of the generalised hyperbolic to the banknotes takes 3.6 times as long, and a
skew-t fit to 100,000 rows 4.5 times.
"""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from mixframe.basics.aliases import Array

Values = tuple[list[Array], Callable[[], Array]]
"""The values of some functions, and a call that gives the derivative of the first in the parameter."""

_TERMS = 12
"""The number of Chebyshev polynomials in the parameter."""
_POWERS = 6
"""The number of coefficients of the polynomial in each cell."""
_DERIVATIVES = chebyshev.chebder(np.eye(_TERMS))


@attrs.frozen(eq=False)
class Table:
    """Smooth functions of a parameter and x, interpolated to about 1e-10 of their size.

    The range of the parameter is cut into bands, and that of a coordinate of x into equal cells. In each band
    and cell the functions are polynomials in both. A band is tabulated when it is first needed.

    Attributes
    ----------
    exact
        Computes the functions for a parameter and x of one shape. It also serves whatever lies outside the table.
    bands
        The edges of the bands.
    coordinate, inverse
        The map from x to the coordinate in which the functions are smooth, and back.
    span, cells_per_unit
        The range of that coordinate, and how finely it is cut.
    """

    exact: Callable[[Array, Array], Values]
    bands: Array
    coordinate: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    span: tuple[int, int]
    cells_per_unit: int
    _tabulated: dict[int, Array] = attrs.field(factory=dict, init=False, repr=False)

    @property
    def _n_cells(self) -> int:
        return (self.span[1] - self.span[0]) * self.cells_per_unit

    def __call__(self, parameter: Array, x: Array) -> Values:
        """Evaluate the functions. The parameter broadcasts to the shape of x, and is constant along its last axis."""
        in_bands = self.bands[0] <= parameter.min() and parameter.max() < self.bands[-1]
        # A table pays only where several values of x share a parameter.
        if x.shape[-1] < 2 or parameter.shape[-1] > 1 or not in_bands:
            return self.exact(np.broadcast_to(parameter, x.shape), x)

        position = self.coordinate(x)
        position -= self.span[0]
        position *= self.cells_per_unit
        outside = ~((position >= 0) & (position < self._n_cells))
        exact = self.exact(np.broadcast_to(parameter, x.shape)[outside], x[outside]) if outside.any() else None
        position[outside] = 0
        cells = position.astype(np.intp)
        position -= cells

        polynomials, which = self._polynomials(parameter)
        cells += which * polynomials[0].size

        def interpolated(function: int) -> Array:
            first, *others = (polynomials.ravel()[(function * _POWERS + k) * self._n_cells :] for k in range(_POWERS))
            values, term = first.take(cells, mode="clip"), np.empty_like(position)
            for coefficients in others:
                values *= position
                values += coefficients.take(cells, out=term, mode="clip")
            return values

        def derivative() -> Array:
            values = interpolated(polynomials.shape[1] - 1)
            if exact:
                values[outside] = exact[1]()
            return values

        functions = [interpolated(k) for k in range(polynomials.shape[1] - 1)]
        for values, known in zip(functions, exact[0] if exact else (), strict=False):
            values[outside] = known
        return functions, derivative

    def _polynomials(self, parameter: Array) -> tuple[Array, np.ndarray]:
        """Return the cells' coefficients for each distinct parameter, and the place of each parameter among those.

        Their axes are the parameter, the function (with the derivative last), and the power and cell together.
        """
        places: dict[float, int] = {}
        which = np.array([places.setdefault(value, len(places)) for value in parameter.ravel().tolist()])
        distinct = np.array(list(places))
        bands = self.bands.searchsorted(distinct, "right") - 1
        half_widths = (self.bands[bands + 1] - self.bands[bands]) / 2
        angles = np.arccos(np.minimum((distinct - self.bands[bands]) / half_widths - 1, 1))
        terms = np.cos(angles[:, None] * np.arange(_TERMS))
        slopes = np.vecdot(terms[:, None, :-1], _DERIVATIVES.T) / half_widths[:, None]
        tables = [self._band(band) for band in bands.tolist()]
        polynomials = np.empty((len(tables), len(tables[0]) + 1, tables[0].shape[-1]))
        for k, table in enumerate(tables):
            np.matmul(terms[k], table, out=polynomials[k, :-1])
            np.matmul(slopes[k], table[0], out=polynomials[k, -1])
        return polynomials, which.reshape(parameter.shape)

    def _band(self, band: int) -> Array:
        """Return a band's coefficients by function, Chebyshev term, and power (highest first) and cell together."""
        if band not in self._tabulated:
            across, within = chebyshev.chebpts1(_TERMS), (chebyshev.chebpts1(_POWERS) + 1) / 2
            parameters = self.bands[band] + (self.bands[band + 1] - self.bands[band]) * (across + 1) / 2
            x = self.inverse(self.span[0] + (within[:, None] + np.arange(self._n_cells)) / self.cells_per_unit)
            with np.errstate(all="ignore"):
                values = np.array(self.exact(*np.broadcast_arrays(parameters[:, None, None], x))[0])
            by_power = np.linalg.solve(np.vander(within), values).reshape(len(values), _TERMS, -1)
            self._tabulated[band] = np.linalg.solve(chebyshev.chebvander(across, _TERMS - 1), by_power)
        return self._tabulated[band]
