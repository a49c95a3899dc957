"""Each cluster's regression, over the rows."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.data.tables.levels import codes_of, slots_of
from mixframe.data.tables.schema import Column
from mixframe.gaps.imputation import gaps_filled
from mixframe.mixture.finite import covariates_of
from mixframe.plotting import style
from mixframe.plotting.clusters import MAX_POINTS, cluster_keys, point_size, scatter_by_cluster
from mixframe.plotting.scene import Scene
from mixframe.reports.layout import shortened
from mixframe.wrappers.conditional import conditionals

_POINTS = 200
_EXACT = 1e-6


def lines(
    model: Any,
    X: Any,
    x: int | str | None = None,
    y: int | str | None = None,
    *,
    max_points: int = MAX_POINTS,
    ax: Axes | None = None,
) -> Axes:
    """Draw each cluster's expected response against a covariate, over the rows coloured by cluster.

    Covariates that are functions of `x`, such as its square, follow it. The others are held at their means or
    commonest levels, which the title names. Counts are divided by their exposure or trials.

    Parameters
    ----------
    model : fitted model with a Regression
    X : table
    x, y : str or int, optional
        A covariate and a response. By default the first of each, and a number before a category.
    max_points, ax
        As for `contours`.
    """
    scene = Scene.of(model, X, None, max_points)
    parts = {j: part for c in scene.mixture.components for columns, part in conditionals(c) for j in columns}
    j = min(parts, default=0) if y is None else scene.columns(y, 1)[0]
    if j not in parts or not parts[j].design.columns or scene.rows is None or scene.rows.given is None:
        raise ValueError("lines needs X, and a response that a Regression models with covariates.")
    design, *sizes = parts[j].designs
    choices = sorted(zip(design.slots, design.columns, strict=True), key=lambda pair: bool(pair[1].levels))
    if not (found := [(k, own) for k, own in choices if x in (None, own.title, own.position)]):
        raise ValueError(f"x must be one of the covariates {[own.title for _, own in choices]}; got {x!r}.")
    (slot, column), given = found[0], scene.rows.given
    grid, held = _grid(covariates_of(scene.mixture), slot, given)
    per, of_grid, label = np.ones(len(given)), np.ones(len(grid)), scene.names[j]
    for k, size in (pair for own in sizes for pair in zip(own.slots, own.columns, strict=True)):
        per, of_grid, label = np.where(given[:, k] > 0, given[:, k], np.nan), grid[:, k], f"{label} / {size.title}"

    ax, places = style.axes_or_new(ax), _places(column, given[:, slot])
    if column.levels:
        places = places + np.random.default_rng(0).uniform(-0.15, 0.15, len(places))
        ax.set_xticks(range(len(column.levels)), [style.literal(shortened(level)) for level in column.levels])
    scatter_by_cluster(ax, scene, scene.labels, places, scene.values(j) / per, np.full(len(per), point_size(scene, 16)))
    empty = Block(np.full((len(grid), scene.mixture.n_features), np.nan), np.arange(len(grid)), given=grid)
    for group, component in zip(scene.groups.tolist(), scene.mixture.components, strict=True):
        if not component.is_noise:
            with np.errstate(all="ignore"):
                curve = gaps_filled(component, empty)[:, j] / of_grid
            ax.plot(_places(column, grid[:, slot]), curve, color=style.darker(style.color(group)), linewidth=2)
    ax.set(xlabel=style.literal(column.title), ylabel=style.literal(label))
    if texts := [held[k] for k in design.slots if k in held]:
        ax.set_title(style.literal(f"At {', '.join(texts[:4])}{', …' * (len(texts) > 4)}"), fontsize="small")
    style.legend_beside(ax, *cluster_keys(scene))
    return ax


def _places(column: Column, values: Array) -> Array:
    return slots_of(column.levels, values)[0].astype(float) if column.levels else values


def _grid(covariates: dict[int, Column], slot: int, given: Array) -> tuple[Array, dict[int, str]]:
    """Return the covariates along a curve, and a text for each that is held."""
    x, levels = given[:, slot], covariates[slot].levels
    along = codes_of(levels) if levels else np.linspace(x.min(), x.max(), _POINTS)
    grid, held, order = np.empty((len(along), given.shape[1])), {}, np.argsort(x)
    for k, column in covariates.items():
        z = given[:, k]
        if k == slot:
            grid[:, k] = along
        elif column.levels:
            place = int(np.argmax([1 - sum(column.center), *column.center]))
            grid[:, k], held[k] = codes_of(column.levels)[place], f"{column.title} = {column.levels[place]}"
        elif not levels and _is_function(x[order], z[order]):
            grid[:, k] = np.interp(along, x[order], z[order])
        else:
            grid[:, k], held[k] = column.center[0], f"{column.title} = {column.center[0]:.3g}"
    return grid, held


def _is_function(x: Array, z: Array) -> bool:
    """Say whether z follows from the sorted x: if it only rises or only falls with it, or is a cubic in it."""
    steps = np.diff(z)
    if len(np.unique(x)) < 6 or steps[np.diff(x) == 0].any():
        return False
    misfit = z - np.polynomial.Polynomial.fit(x, z, 3)(x)
    return bool((steps >= 0).all() or (steps <= 0).all() or misfit.var() <= _EXACT * z.var())
