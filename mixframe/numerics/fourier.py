"""The density of one or two variables, from their characteristic function."""

from collections.abc import Callable

import attrs
import numpy as np
from scipy import fft, ndimage

from mixframe.basics.aliases import Array

_POINTS = {1: 2**17, 2: 512}
_PADDING = {1: 8.0, 2: 1.3}
"""The width of the grid, as a multiple of the range of the draws. What lies beyond it wraps around."""
_CORE_CELLS = {1: 50, 2: 12}
"""The least number of cells between the quartiles."""
_MOST_LOST = 0.002
_CHUNK = 8192


def whitening(draws: Array) -> tuple[Array, Array]:
    """Return a centre c and a matrix W for which W(x − c) has a round core, however heavy the tails."""
    core = np.clip(draws, *np.quantile(draws, [0.01, 0.99], axis=0))
    covariance = np.atleast_2d(np.cov(core.T))
    return np.median(draws, axis=0), np.linalg.inv(
        np.linalg.cholesky(covariance + 1e-12 * np.diag(np.diag(covariance)))
    )


@attrs.frozen(eq=False)
class GridDensity:
    """Interpolates a table whose middle entry lies at `center`. `to_cells` maps offsets to positions in it."""

    values: Array
    center: Array
    to_cells: Array

    def __call__(self, X: Array) -> Array:
        cells = (X - self.center) @ self.to_cells.T + len(self.values) // 2
        return ndimage.map_coordinates(self.values, cells.T, order=1)


def invert(characteristic: Callable[[Array], np.ndarray], origin: Array, draws: Array) -> GridDensity | None:
    """Invert t ↦ E exp(i t'(x − origin)) by one FFT, on a grid that the draws place.

    Return None if the tails are so heavy that no grid holds both them and the peak.
    """
    d = draws.shape[1]
    n = _POINTS[d]
    center, whitener = whitening(draws)
    white = (draws - center) @ whitener.T
    quartiles = np.quantile(white, [0.25, 0.75], axis=0)
    wanted = _PADDING[d] * np.ptp(white, axis=0) / n
    step = np.minimum(wanted, np.ptp(quartiles, axis=0) / _CORE_CELLS[d])
    # A grid that holds all draws is centred on their range, which wastes no cells beyond a short tail.
    middle = np.where(step == wanted, (white.min(axis=0) + white.max(axis=0)) / 2, 0)
    if np.mean((np.abs(white - middle) > step * n / 2).any(axis=1)) > _MOST_LOST:
        return None
    center = center + np.linalg.solve(whitener, middle)
    to_cells = whitener / step[:, None]

    axes = [fft.fftfreq(n)] * (d - 1) + [fft.rfftfreq(n)]
    frequencies = 2 * np.pi * np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    t = frequencies.reshape(-1, d) @ to_cells
    spectrum = np.concatenate([characteristic(t[i : i + _CHUNK]) for i in range(0, len(t), _CHUNK)])
    spectrum = (spectrum * np.exp(1j * (t @ (origin - center)))).reshape(frequencies.shape[:-1])
    # A blur of one cell stops a cusp from ringing.
    spectrum *= np.exp(-0.5 * np.sum(frequencies**2, axis=-1))
    values = fft.fftshift(fft.irfftn(spectrum.conj(), (n,) * d)) * abs(np.linalg.det(to_cells))
    return GridDensity(np.maximum(values, 0), center, to_cells)
