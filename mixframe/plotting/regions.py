"""Contours that enclose a given probability mass."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mixframe.basics.aliases import Array
from mixframe.plotting.marginals import Marginal
from mixframe.protocol.support import REAL, Support

_GRID = 301


def checked_masses(masses: Any) -> list[float]:
    """Return the masses from the largest, whose contour is the lowest, to the smallest."""
    values = np.atleast_1d(masses)
    if values.dtype.kind != "f" or not values.size or not ((values > 0) & (values < 1)).all():
        raise ValueError(f"masses must be probabilities between 0 and 1, such as (0.5, 0.9); got {masses!r}.")
    return sorted(set(values.tolist()), reverse=True)


def draw_regions(
    ax: Axes, shown: Marginal, masses: list[float], color: Any, supports: list[Support], *, single: bool
) -> None:
    """Draw the contours of the highest-density regions, and keep all of them in view.

    The grid follows the shape of a `single` component, so that it resolves a thin one, unless it has to
    follow a support: a contour ends at a bound, and runs between the cells of whole numbers.
    """
    heights = shown.density(shown.draws)
    # Just below a height, so that a contour holds the whole of a cell or plateau of that height.
    levels = np.unique(np.quantile(heights, 1 - np.array(masses), method="lower")) * (1 - 1e-9)
    inside = shown.draws[heights >= levels[0]]
    aligned = single and all(support == REAL for support in supports)
    center = inside.mean(axis=0) if aligned else np.zeros(2)
    frame = np.linalg.cholesky(np.cov(inside.T) + 1e-12 * np.diag(inside.var(axis=0))) if aligned else np.eye(2)
    white = np.linalg.solve(frame, (inside - center).T)
    # Grid lines crowd where the mass is, which keeps small or distant clusters resolved.
    lines = [_grid_line(values, support, crowd=not aligned) for values, support in zip(white, supports, strict=True)]
    points = np.stack(np.meshgrid(*lines), axis=-1) @ frame.T + center
    values = shown.density(points.reshape(-1, 2)).reshape(points.shape[:2])

    limits, ignore = ax.dataLim.frozen(), ax.ignore_existing_data_limits
    lowest = max(levels[0] * 1e-3, 1e-300)
    drawn = ax.contour(
        *points.transpose(2, 0, 1),
        np.log(np.maximum(values, lowest)),
        levels=np.log(levels),
        colors=[color],
        linewidths=np.linspace(0.8, 1.6, len(levels)) if len(levels) > 1 else 1.2,
        linestyles="solid",
        zorder=3,
    )
    # Frame the contours, and not the wider grid.
    drawn.sticky_edges.x.clear()
    drawn.sticky_edges.y.clear()
    ax.dataLim.set(limits)
    ax.ignore_existing_data_limits = ignore
    for path in drawn.get_paths():
        ax.update_datalim(path.vertices)
    ax.autoscale_view()


def _grid_line(values: Array, support: Support, *, crowd: bool) -> Array:
    if support.discrete and np.ptp(values) < _GRID:
        edges = np.arange(values.min() - 2, values.max() + 2) + 0.5
        return (edges[:, None] + [-1e-3, 1e-3]).ravel()
    # The density may be infinite at a bound where there is no mass to speak of, as that of a logged t is at 0.
    ends = np.quantile(values, [0.001, 0.999])
    gaps = np.array([support.lower, support.upper]) - ends
    reach = np.where(np.abs(gaps) < 0.005 * np.ptp(ends), 1 - 1e-6, 0.5)
    return np.unique(np.clip(_free_line(values, crowd=crowd), *(ends + reach * gaps)))


def _free_line(values: Array, *, crowd: bool) -> Array:
    margin = 0.15 * np.ptp(values)
    line = np.linspace(values.min() - margin, values.max() + margin, _GRID)
    if not crowd:
        return line
    quantiles = np.quantile(values, np.linspace(0, 1, _GRID))
    gaps = np.diff(quantiles)
    # Continue the spacing outwards from each side of a gap, to catch the rim of the cluster there.
    edges = np.flatnonzero(gaps > 20 * np.median(gaps))
    offsets = np.median(gaps) * np.geomspace(1, 100, 20)
    rims = [quantiles[np.r_[edges, -1], None] + offsets, quantiles[np.r_[edges + 1, 0], None] - offsets]
    return np.unique(np.concatenate([line, quantiles, *map(np.ravel, rims)]))
