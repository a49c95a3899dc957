"""The profile plot: every cluster across all columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixframe.basics.aliases import Array
from mixframe.plotting import style
from mixframe.plotting.scene import Scene
from mixframe.reports.columns import ColumnProfile, pooled
from mixframe.reports.layout import shortened
from mixframe.reports.profiles import describe_clusters

_MOST_LINES = 40
_LINE_HEIGHT = 0.23


def profiles(
    model: Any, columns: Any = None, *, feature_names: Sequence[str] | None = None, figure: Figure | None = None
) -> Figure:
    """Draw each cluster's profile: the share of each level, and the mean of each number.

    A mean is drawn as its distance from the overall mean, in overall standard deviations, with a bar of one of the
    cluster's own. Where those do not exist, the quartiles stand in. A rating is drawn as a number, and a column with
    two levels shows its second.

    Parameters
    ----------
    model : fitted model, merged model or Mixture
    columns : list of str or int, optional
        By default those that matter most, up to about 40 lines.
    feature_names : list of str, optional
    figure : Figure, optional
    """
    scene = Scene.of(model, None, feature_names, 1)
    scene.require_margins()
    chosen, weights, clusters = _chosen_columns(scene, columns), *_clusters(scene)
    overall = pooled(list(clusters.values()), np.array(list(weights.values())))
    numbers = [j for j in chosen if scene.traits[j].has_mean]
    levels = [(j, scene.traits[j].levels[k]) for j in chosen if j not in numbers for k in scene.traits[j].shown_levels]
    counts = [len(lines) for lines in (numbers, levels) if lines]

    figure = style.figure_or_new(figure, 7.5, 0.6 + len(counts) * 0.6 + _LINE_HEIGHT * max(sum(counts), 6))
    axes = list(figure.subplots(len(counts), squeeze=False, height_ratios=[count + 1 for count in counts])[:, 0])
    if numbers:
        _draw_numbers(axes[0], scene, clusters, overall, numbers)
    if levels:
        _draw_levels(axes[-1], scene, clusters, levels)
    if columns is None and len(chosen) < len(scene.traits):
        axes[0].set_title(f"The {len(chosen)} of {len(scene.traits)} columns that matter most", fontsize="small")
    texts = [f"{scene.titles[g]} ({weight:.0%})" for g, weight in weights.items()]
    style.legend_beside(axes[0], [style.key(g) for g in clusters], texts)
    return figure


def _chosen_columns(scene: Scene, columns: Any) -> list[int]:
    """A column is drawn with all of its levels, or not at all."""
    n_lines = [1 if trait.has_mean else len(trait.shown_levels) for trait in scene.traits]
    if columns is not None or sum(n_lines) <= _MOST_LINES:
        return scene.columns(columns, None)
    order = scene.columns_by_importance
    return sorted(order[: max(int(np.sum(np.cumsum(np.take(n_lines, order)) <= _MOST_LINES)), 1)])


def _clusters(scene: Scene) -> tuple[dict[int, float], dict[int, list[ColumnProfile]]]:
    """Return the weight and the profile of each cluster or class, noise aside."""
    clusters = [cluster for cluster in describe_clusters(scene.mixture, scene.groups) if cluster.label >= 0]
    if not clusters:
        raise ValueError("The mixture holds nothing but noise, which has no profile.")
    return {c.label: c.weight for c in clusters}, {c.label: list(map(_by_quartiles, c.columns)) for c in clusters}


def _by_quartiles(profile: ColumnProfile) -> ColumnProfile:
    """A normal law's quartiles lie 1.349 standard deviations apart."""
    if not profile.quartiles:
        return profile
    return profile._replace(mean=profile.quartiles[1], sd=(profile.quartiles[2] - profile.quartiles[0]) / 1.349)


def _share(profiles: list[ColumnProfile], column: int, level: Any) -> float:
    return (profiles[column].shares or {}).get(level, 0.0)


def _draw_numbers(
    ax: Axes, scene: Scene, clusters: dict[int, list[ColumnProfile]], overall: list[ColumnProfile], columns: list[int]
) -> None:
    means = np.array([[profile[j].mean for j in columns] for profile in clusters.values()])
    center = np.array([overall[j].mean for j in columns])
    spread = np.array([overall[j].sd or 1.0 for j in columns])
    for k, (g, profile) in enumerate(clusters.items()):
        x, y = (means[k] - center) / spread, np.arange(len(columns)) + _dodge(k, len(clusters))
        reach = np.array([profile[j].sd for j in columns]) / spread
        ax.hlines(y, x - reach, x + reach, color=style.color(g), linewidth=1, alpha=0.6)
        _draw_points(ax, x, y, g)
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=0)
    _label(ax, [shortened(scene.names[j]) for j in columns], "mean ± sd, in overall standard deviations")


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
    _label(ax, [f"{shortened(scene.names[j])} = {shortened(level)}" for j, level in lines], "share of the cluster")


def _draw_points(ax: Axes, x: Array, y: np.ndarray, group: int) -> None:
    ax.plot(x, y, color=style.color(group), linewidth=0.8, alpha=0.35)
    ax.plot(x, y, color=style.color(group), marker=style.marker(group), markersize=5, linestyle="")


def _dodge(k: int, count: int) -> float:
    """Set the clusters a little apart within a line, so that equal values stay visible."""
    return (k - (count - 1) / 2) * 0.45 / max(count, 3)


def _label(ax: Axes, lines: list[str], title: str) -> None:
    ax.set_yticks(range(len(lines)), [style.literal(line) for line in lines], fontsize="small")
    ax.set(ylim=(len(lines) - 0.5, -0.5), xlabel=title)
