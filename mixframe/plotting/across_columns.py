"""The profile plot: every cluster across all columns."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixframe.basics.aliases import Array
from mixframe.plotting import style
from mixframe.plotting.scene import Scene
from mixframe.reports.columns import ColumnProfile, describe_columns, pooled

T = TypeVar("T")

_MOST_LINES = 40
_LINE_HEIGHT = 0.23
_LONGEST_LABEL = 24


def profiles(
    model: Any, columns: Any = None, *, feature_names: Sequence[str] | None = None, figure: Figure | None = None
) -> Figure:
    """Draw each cluster's profile: the share of each level, and the mean of each number.

    A mean is drawn as its distance from the overall mean, in overall standard deviations, with a bar of one of the
    cluster's own. A column with two levels shows its second. Of more than 40 numbers, or levels, those in which
    the clusters differ most are drawn.

    Parameters
    ----------
    model : fitted model, merged model or Mixture
    columns : list of str or int, optional
        By default all of them.
    feature_names : list of str, optional
    figure : Figure, optional
    """
    scene = Scene.of(model, None, feature_names, 1)
    chosen, weights, clusters = scene.columns(columns, None), *_clusters(scene)
    overall = pooled(list(clusters.values()), np.array(list(weights.values())))
    all_numbers = [j for j in chosen if overall[j].shares is None]
    all_levels = [(j, level) for j in chosen for level in _levels_of(overall[j])]
    numbers = _most_telling(all_numbers, lambda j: np.ptp([own[j].mean for own in clusters.values()]) / overall[j].sd)
    levels = _most_telling(all_levels, lambda line: np.ptp([_share(own, *line) for own in clusters.values()]))
    counts = [len(lines) for lines in (numbers, levels) if lines]

    figure = style.figure_or_new(figure, 7.5, 0.6 + len(counts) * 0.6 + _LINE_HEIGHT * max(sum(counts), 6))
    axes = list(figure.subplots(len(counts), squeeze=False, height_ratios=[count + 1 for count in counts])[:, 0])
    if numbers:
        _draw_numbers(axes[0], scene, clusters, overall, numbers)
    if levels:
        _draw_levels(axes[-1], scene, clusters, levels)
    for ax, shown, every in ((axes[0], numbers, all_numbers), (axes[-1], levels, all_levels)):
        if len(shown) < len(every):
            ax.set_title(f"The {len(shown)} of {len(every)} in which the clusters differ most", fontsize="small")
    texts = [f"{scene.titles[g]} ({weight:.0%})" for g, weight in weights.items()]
    style.legend_beside(axes[0], [style.key(g) for g in clusters], texts)
    return figure


def _clusters(scene: Scene) -> tuple[dict[int, float], dict[int, list[ColumnProfile]]]:
    """Return the weight and the profile of each cluster or class, noise aside."""
    weights, clusters, mixture = {}, {}, scene.mixture
    for g in scene.titles:
        members = np.flatnonzero(scene.groups == g)
        if g >= 0:
            own = [describe_columns(mixture.components[k])[0] for k in members]
            weights[g], clusters[g] = float(mixture.weights[members].sum()), pooled(own, mixture.weights[members])
    if not clusters:
        raise ValueError("The mixture holds nothing but noise, which has no profile.")
    return weights, clusters


def _levels_of(profile: ColumnProfile) -> list[Any]:
    levels = list(profile.shares or ())
    return levels[1:] if len(levels) == 2 else levels


def _share(profiles: list[ColumnProfile], column: int, level: Any) -> float:
    return (profiles[column].shares or {}).get(level, 0.0)


def _most_telling(lines: list[T], difference: Callable[[T], Any]) -> list[T]:
    """Keep, in their order, the lines in which the clusters differ most."""
    with np.errstate(all="ignore"):
        differences = np.nan_to_num([difference(line) for line in lines])
    return [lines[k] for k in np.sort(np.argsort(-differences, kind="stable")[:_MOST_LINES])]


def _draw_numbers(
    ax: Axes, scene: Scene, clusters: dict[int, list[ColumnProfile]], overall: list[ColumnProfile], columns: list[int]
) -> None:
    means = np.array([[profile[j].mean for j in columns] for profile in clusters.values()])
    center = np.array([overall[j].mean for j in columns])
    # A cluster with very heavy tails has no standard deviation. The spread of the means then serves.
    spread = np.array(
        [overall[j].sd if overall[j].sd > 0 else np.ptp(own) or 1.0 for j, own in zip(columns, means.T, strict=True)]
    )
    for k, (g, profile) in enumerate(clusters.items()):
        x, y = (means[k] - center) / spread, np.arange(len(columns)) + _dodge(k, len(clusters))
        reach = np.array([profile[j].sd for j in columns]) / spread
        ax.hlines(y, x - reach, x + reach, color=style.color(g), linewidth=1, alpha=0.6)
        _draw_points(ax, x, y, g)
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=0)
    _label(ax, [_short(scene.names[j]) for j in columns], "mean ± sd, in overall standard deviations")


def _draw_levels(
    ax: Axes, scene: Scene, clusters: dict[int, list[ColumnProfile]], lines: list[tuple[int, Any]]
) -> None:
    for k, (g, profile) in enumerate(clusters.items()):
        shares = np.array([_share(profile, *line) for line in lines])
        _draw_points(ax, shares, np.arange(len(lines)) + _dodge(k, len(clusters)), g)
    for y in range(1, len(lines)):
        if lines[y][0] != lines[y - 1][0]:
            ax.axhline(y - 0.5, color=style.GREY, linewidth=0.4)
    ax.set_xlim(-0.03, 1.03)
    _label(ax, [f"{_short(scene.names[j])} = {_short(level)}" for j, level in lines], "share of the cluster")


def _draw_points(ax: Axes, x: Array, y: np.ndarray, group: int) -> None:
    ax.plot(x, y, color=style.color(group), linewidth=0.8, alpha=0.35)
    ax.plot(x, y, color=style.color(group), marker=style.marker(group), markersize=5, linestyle="")


def _dodge(k: int, count: int) -> float:
    """Set the clusters a little apart within a line, so that equal values stay visible."""
    return (k - (count - 1) / 2) * 0.45 / max(count, 3)


def _short(value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) and math.isfinite(value) else str(value)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def _label(ax: Axes, lines: list[str], title: str) -> None:
    ax.set_yticks(range(len(lines)), [style.literal(line) for line in lines], fontsize="small")
    ax.set(ylim=(len(lines) - 0.5, -0.5), xlabel=title)
