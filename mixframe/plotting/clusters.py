"""Plots of one fit over its data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mixframe.basics.arguments import choice
from mixframe.data.tables.levels import codes_of, on_heaps
from mixframe.plotting import style
from mixframe.plotting.marginals import join
from mixframe.plotting.regions import checked_masses, draw_regions
from mixframe.plotting.scene import Scene
from mixframe.protocol.support import Support, bare, levels_by_column

MASSES = (0.5, 0.8, 0.95)
MAX_POINTS = 10_000
_MOST_NAMED_LEVELS = 10
_MOST_PAIRED = 6
_CURVE_POINTS = 400
_GUIDE_BINS = 40
_SPIKE = 3.0
"""A curve that is this many times as tall as the histogram is cut off."""
_HEAPED = 3
"""Points are jittered if there are this many rows for each."""
_FEW_VALUES = 30


def contours(
    model: Any,
    X: Any = None,
    columns: Sequence[int | str] | None = None,
    *,
    masses: float | Sequence[float] = MASSES,
    of: str = "components",
    feature_names: Sequence[str] | None = None,
    max_points: int = MAX_POINTS,
    ax: Axes | None = None,
) -> Axes:
    """Draw density contours for two columns, over the rows coloured by cluster.

    With more than two columns they are those of the pair's marginal distribution: computed where
    the family allows, and otherwise estimated from samples. A row that lacks either value is not drawn.

    Parameters
    ----------
    model : fitted MixtureModel or MixtureClassifier, MergedModel, Mixture or Component
    X : array-like of shape (n, p), optional
        All the model's columns, which the clusters depend on.
    columns : pair of int or str, default the first two
    masses : float or sequence of float, default (0.5, 0.8, 0.95)
        The probability that each contour encloses.
    of : {"components", "mixture"}, default "components"
    feature_names : sequence of str, optional
        By default those of X or of the model.
    max_points : int, default 10,000
        Of more rows than this, a random sample is drawn.
    ax : Axes, optional
    """
    scene = Scene.of(model, X, feature_names, max_points)
    scene.require_margins()
    pair, levels = scene.columns(columns, 2), checked_masses(masses)
    whole = choice(of, "value for of", ("components", "mixture")) == "mixture"
    ax = style.axes_or_new(ax)
    draw_pair(ax, scene, pair, levels, whole)
    handles, texts = cluster_keys(scene)
    handles.append(Line2D([], [], color=style.INK, linewidth=1.2))
    style.legend_beside(ax, handles, [*texts, mass_text(levels, "\n")])
    return ax


def density(
    model: Any,
    X: Any = None,
    column: int | str = 0,
    *,
    bins: Any = None,
    feature_names: Sequence[str] | None = None,
    max_points: int = 100 * MAX_POINTS,
    ax: Axes | None = None,
) -> Axes:
    """Draw the marginal density of one column, and each component's share of it, over a histogram.

    `bins` is passed to `numpy.histogram`. The other arguments are as for `contours`.
    """
    scene = Scene.of(model, X, feature_names, max_points)
    (position,) = scene.columns(column, 1)
    scene.require_margins()
    ax = style.axes_or_new(ax)
    _draw_density(ax, scene, position, bins)
    ax.set(
        xlabel=style.literal(scene.names[position]),
        ylabel="probability" if scene.support(position).discrete else "density",
    )
    handles, texts = cluster_keys(scene, marker="", linestyle="-")
    style.legend_beside(ax, [*handles, Line2D([], [], color=style.INK, linestyle="--")], [*texts, "mixture"])
    return ax


def pairs(
    model: Any,
    X: Any = None,
    columns: Sequence[int | str] | None = None,
    *,
    masses: float | Sequence[float] = (0.5, 0.9),
    feature_names: Sequence[str] | None = None,
    max_points: int = MAX_POINTS // 2,
    figure: Figure | None = None,
) -> Figure:
    """Draw `contours` for each pair of columns, with each column's `density` on the diagonal.

    `columns` defaults to the six that matter most for the clusters. The other arguments are as for `contours`.
    """
    scene, levels = Scene.of(model, X, feature_names, max_points), checked_masses(masses)
    scene.require_margins()
    shown = scene.columns(columns, None)
    if columns is None and len(shown) > _MOST_PAIRED:
        shown = sorted(scene.columns_by_importance[:_MOST_PAIRED])
    size = len(shown)
    side = max(5.5, 1.75 * size)
    figure = style.figure_or_new(figure, side, side)
    grid = figure.add_gridspec(size, size)
    diagonal = [figure.add_subplot(grid[i, i]) for i in range(size)]
    for i, row in enumerate(shown):
        _draw_density(diagonal[i], scene, row, None)
        diagonal[i].set(yticks=[], xlabel=style.literal(scene.names[row]) if i == size - 1 else "")
        diagonal[i].spines[["left", "top", "right"]].set_visible(False)
        diagonal[i].tick_params(labelbottom=i == size - 1, labelsize="small")
        diagonal[i].xaxis.set_major_locator(MaxNLocator(3))
        _name_levels(diagonal[i].xaxis, scene, row)
        first = None
        for j, column in enumerate(shown[:i]):
            ax = figure.add_subplot(grid[i, j], sharex=diagonal[j], sharey=first)
            first = first or ax
            draw_pair(ax, scene, [column, row], levels, False, size=7)
            ax.locator_params(nbins=3)
            ax.tick_params(labelsize="small")
            ax.label_outer()
    handles, texts = cluster_keys(scene)
    handles.append(Line2D([], [], color=style.INK, linewidth=1.2))
    style.legend(figure, handles, [*texts, mass_text(levels, "\n")], loc="upper right", fontsize="medium")
    return figure


def uncertainty(
    model: Any,
    X: Any,
    columns: Sequence[int | str] | None = None,
    *,
    feature_names: Sequence[str] | None = None,
    max_points: int = MAX_POINTS,
    ax: Axes | None = None,
) -> Axes:
    """Draw the rows, sized by the probability that their label is wrong. Arguments are as for `contours`."""
    if X is None:
        raise ValueError("uncertainty draws rows, so it needs X.")
    scene = Scene.of(model, X, feature_names, max_points)
    pair = scene.columns(columns, 2)
    ax = style.axes_or_new(ax)
    least = point_size(scene, 8)

    def area(doubt: Any) -> Any:
        return least * (1 + 50 * doubt)

    _draw_points(ax, scene, pair, area(1 - scene.probabilities.max(axis=1)))
    _label_axes(ax, scene, pair)
    handles, texts = cluster_keys(scene)
    for doubt in (0.0, 0.1, 0.5):
        handles.append(style.key(0, color=style.INK, fillstyle="none", markersize=np.sqrt(area(doubt))))
        texts.append(f"{doubt:.0%} doubt")
    style.legend_beside(ax, handles, texts)
    return ax


def draw_pair(ax: Axes, scene: Scene, pair: list[int], masses: list[float], whole: bool, size: float = 16) -> None:
    if scene.X is not None:
        _draw_points(ax, scene, pair, np.full(len(scene.X), point_size(scene, size)))
    parts = scene.parts(pair)
    for part in [join(parts)] if whole else [part for part in parts if part.group >= 0]:
        color = style.INK if whole else style.darker(style.color(part.group))
        draw_regions(ax, part.marginal, masses, color, [bare(scene.support(j)) for j in pair], single=part.single)
    _label_axes(ax, scene, pair)


def cluster_keys(scene: Scene, **look: Any) -> tuple[list[Line2D], list[str]]:
    return [style.key(group, **look) for group in scene.titles], list(scene.titles.values())


def mass_text(masses: list[float], gap: str) -> str:
    return ", ".join(f"{100 * mass:g}%" for mass in reversed(masses)) + f"{gap}of the mass"


def point_size(scene: Scene, size: float) -> float:
    assert scene.X is not None
    return size * float(np.clip(np.sqrt(500 / len(scene.X)), 0.2, 1))


def _draw_points(ax: Axes, scene: Scene, pair: list[int], areas: np.ndarray) -> None:
    x, y = (_spread(scene.values(j), step, j) for j, step in zip(pair, _heaped_steps(scene, pair), strict=True))
    scatter_by_cluster(ax, scene, scene.labels, x, y, areas)


def scatter_by_cluster(
    ax: Axes, scene: Scene, labels: np.ndarray, x: np.ndarray, y: np.ndarray, areas: np.ndarray
) -> None:
    crowded = len(labels) > 2000
    for group in scene.titles:
        mine = (labels == group) & ~np.isnan(x + y)
        look: dict[str, Any] = {"color": style.color(group), "marker": style.marker(group), "rasterized": crowded}
        ax.scatter(x[mine], y[mine], s=areas[mine], alpha=0.35 if crowded else 0.6, linewidths=0, **look)


def _heaped_steps(scene: Scene, pair: list[int]) -> list[float]:
    """If most rows would hide under others, return the step of each column that has few values; otherwise 0."""
    if scene.X is None:
        return [0.0, 0.0]
    points = np.column_stack([scene.values(j) for j in pair])
    points = points[~np.isnan(points).any(axis=1)]
    if len(np.unique(points, axis=0)) * _HEAPED > len(points):
        return [0.0, 0.0]
    columns = [np.unique(column) for column in points.T]
    return [float(np.diff(values).min()) if 1 < len(values) <= _FEW_VALUES else 0.0 for values in columns]


def _spread(values: np.ndarray, step: float, column: int) -> np.ndarray:
    """Move each value within its own step, and alike in every panel that shows its column."""
    return values + step * np.random.default_rng(column).uniform(-0.35, 0.35, len(values)) if step else values


def _label_axes(ax: Axes, scene: Scene, pair: list[int]) -> None:
    for axis, column in zip("xy", pair, strict=True):
        if not _name_levels(getattr(ax, f"{axis}axis"), scene, column):
            ax.locator_params(axis, nbins=6, **({"integer": True} if scene.support(column).discrete else {}))  # type: ignore[arg-type]
    steps = _heaped_steps(scene, pair)
    x, y = (style.literal(scene.names[j]) + " (jittered)" * bool(step) for j, step in zip(pair, steps, strict=True))
    ax.set(xlabel=x, ylabel=y)


def _name_levels(axis: Any, scene: Scene, column: int) -> bool:
    """Put a category's levels in place of its codes if they are few enough to read, and say whether they are."""
    levels = levels_by_column(scene.mixture.components[0]).get(column, ())
    if is_named := 0 < len(levels) <= _MOST_NAMED_LEVELS:
        axis.set_ticks(codes_of(levels), [style.literal(str(level)[:12]) for level in levels])
    return is_named


def _draw_density(ax: Axes, scene: Scene, column: int, bins: Any) -> None:
    parts, support = scene.parts([column]), scene.support(column)
    whole, beside = join(parts).marginal, sum(part.weight for part in parts)
    low, high = np.quantile(whole.draws, [0.002, 0.998])
    values = np.empty(0) if scene.X is None else scene.values(column)
    observed, heaps = values[~np.isnan(values)], () if support.discrete else support.heaps
    if len(values := observed[~on_heaps(observed, heaps)]):
        heights, edges = np.histogram(values, _bins(values, support) if bins is None else bins, density=True)
        heights *= len(values) / len(observed)
        ax.stairs(heights, edges, fill=True, color="#d9d9d9")
        low, high = min(low, edges[0]), max(high, edges[-1])
    x = _curve_points(max(low, support.lower), min(high, support.upper), whole.draws, support)[:, None]
    for part in parts:
        ax.plot(x, part.weight * part.marginal.density(x), color=style.color(part.group), linewidth=1.8)
    curve = beside * whole.density(x)
    for heap, share in zip(heaps, scene.mixture.weights @ scene.heap_shares(column), strict=True):
        ax.axvline(heap, color=style.GREY, linewidth=2.5, zorder=0)
        place: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points", "va": "top"}
        ax.annotate(f"{share:.0%} at {heap:g}", (heap, 1), (4, -2), fontsize="small", color=style.INK, **place)
    ax.plot(x, curve, color=style.INK, linewidth=1, linestyle="--")
    if support.discrete:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    _name_levels(ax.xaxis, scene, column)
    ax.set_ylim(bottom=0)
    if not len(values):
        heights = np.histogram(whole.draws, _GUIDE_BINS, (low, high), density=True)[0]
    _cut_off_spike(ax, x[:, 0], curve, heights.max())


def _cut_off_spike(ax: Axes, x: np.ndarray, curve: np.ndarray, tallest_bar: float) -> None:
    """Let a spike on a heap of equal values leave the axes, with its height written beside it."""
    if not curve.max() > _SPIKE * tallest_bar > 0:
        return
    top = 1.25 * tallest_bar
    ax.set_ylim(top=top)
    place = x[curve.argmax()]
    side, offset = ("left", 4) if place < (x[0] + x[-1]) / 2 else ("right", -4)
    look: dict[str, Any] = {"textcoords": "offset points", "ha": side, "va": "top", "fontsize": "small"}
    ax.annotate(f"peak {curve.max():.3g}", (place, top), (offset, -2), color=style.INK, **look)


def _curve_points(low: float, high: float, draws: np.ndarray, support: Support) -> np.ndarray:
    """Place points evenly, and more where the mass is. For whole numbers, place them so that the curve is steps."""
    if support.discrete and high - low < _CURVE_POINTS:
        return (np.arange(np.ceil(low), np.floor(high) + 1)[:, None] + [-0.499, 0.499]).ravel()
    crowded = np.quantile(draws, np.linspace(0.002, 0.998, _CURVE_POINTS))
    inset = (high - low) / _CURVE_POINTS  # A density may be infinite on a bound.
    x = np.union1d(np.linspace(low, high, _CURVE_POINTS), crowded)
    return np.unique(np.clip(x, support.lower + inset, support.upper - inset))


def _bins(values: np.ndarray, support: Support) -> Any:
    """Choose bins that hold equally many of the possible values, if the values are rounded."""
    count = int(np.clip(1.5 * np.sqrt(len(values)), 8, 120))
    distinct = np.unique(values)
    if support.discrete:
        width = 1.0 if np.ptp(distinct) < 2 * count else np.ceil(np.ptp(distinct) / count)
        return np.arange(distinct[0] - 0.5, distinct[-1] + width, width)
    if len(distinct) < 2 or len(distinct) > 0.5 * len(values):
        return count
    gaps, wanted = np.diff(distinct), np.ptp(distinct) / count
    # A few values recorded more finely than the rest must not hide the usual step.
    usual = np.quantile(gaps, 0.5, method="lower")
    unit = usual if usual < 2 * wanted else gaps.min()
    width = unit * max(1, round(wanted / unit))
    return np.arange(distinct[0] - gaps.min() / 2, distinct[-1] + width, width)
