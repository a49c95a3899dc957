"""Plots that show why one fit was chosen over others."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from sklearn.utils.validation import check_is_fitted

from mixframe.comparison.result import Candidate, Comparison
from mixframe.em.criteria import CRITERIA
from mixframe.inference.merging import MergedModel
from mixframe.plotting import style
from mixframe.plotting.clusters import MASSES, MAX_POINTS, draw_pair, mass_text
from mixframe.plotting.regions import checked_masses
from mixframe.plotting.scene import Scene

_MOST_COLORED = 8
_RING: dict[str, Any] = {"color": style.INK, "marker": "o", "markersize": 14, "fillstyle": "none", "linestyle": ""}


def criteria(result: Comparison, *, ax: Axes | None = None) -> Axes:
    """Draw the criterion against the number of components, one line per family, with the winner ringed.

    Degenerate and failed fits leave gaps, since their scores cannot be compared. Of more than eight
    families, the best six are coloured and named in ranked order, the others are grey, and the
    view is of the better scores. For "validated", the lines show the BIC that chose each size.
    """
    fitted = _fitted(result)
    if result.criterion == "validated":
        return criteria(Comparison("bic", tuple(map(_scored_by_bic, result))), ax=ax)
    winner, ranked = fitted[0], list(dict.fromkeys(label for candidate in result for label in candidate._labels))
    crowded = len(ranked) > _MOST_COLORED
    texts = ranked[: _MOST_COLORED - 2] if crowded else sorted(ranked)
    ax = style.axes_or_new(ax)

    def line(family: str, **look: Any) -> Line2D:
        own = sorted((c for c in result if family in c._labels), key=lambda c: c.n_components)
        scores = [math.nan if c.status == "degenerate" and c is not winner else c.score for c in own]
        return ax.plot([c.n_components for c in own], scores, **look)[0]

    handles = [
        line(family, color=style.color(i), marker=style.marker(i), markersize=5, zorder=3 - i / 10)
        for i, family in enumerate(texts)
    ]
    if crowded:
        rest = ranked[len(texts) :]
        faint = [line(family, color=style.GREY, marker=".", markersize=3, linewidth=0.6, alpha=0.6) for family in rest]
        _frame_leaders(ax, [c for c in fitted if c.status != "degenerate"], texts)
        handles, texts = [*handles, faint[0]], [*texts, f"{len(rest)} others"]
    handles += ax.plot(winner.n_components, winner.score, zorder=4, **_RING)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="number of components", ylabel=style.literal(f"{result.criterion_title} (lower is better)"))
    style.legend_beside(ax, handles, [*texts, "best"])
    return ax


def _scored_by_bic(candidate: Candidate) -> Candidate:
    return attrs.evolve(candidate, score=CRITERIA["bic"](candidate.model._evidence)) if candidate.model else candidate


def _frame_leaders(ax: Axes, sound: list[Candidate], leaders: list[str]) -> None:
    """Keep most of the leaders' scores in view, and the best of each, so that poor fits do not flatten them."""
    scores = [[c.score for c in sound if family in c._labels and math.isfinite(c.score)] for family in leaders]
    if all(scores):
        everything = np.concatenate(scores)
        best, top = everything.min(), max(np.median(everything), *map(min, scores))
        if top > best:
            ax.set_ylim(best - 0.15 * (top - best), min(ax.get_ylim()[1], best + 3 * (top - best)))


def entropy(merged: MergedModel, *, ax: Axes | None = None) -> Axes:
    """Draw the entropy of the labels against the number of clusters, with the chosen number ringed."""
    if not isinstance(merged, MergedModel):
        raise TypeError(f"Expected the result of mixframe.merge; got {type(merged).__name__}.")
    ax = style.axes_or_new(ax)
    entropies = merged.entropies
    handles = ax.plot(list(entropies), list(entropies.values()), color=style.color(0), marker="o", markersize=5)
    handles += ax.plot(merged.n_clusters, entropies[merged.n_clusters], **_RING)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="number of clusters", ylabel="entropy")
    style.legend_beside(ax, handles, ["merged", "chosen"])
    return ax


def families(
    result: Comparison,
    X: Any,
    columns: Sequence[int | str] | None = None,
    *,
    masses: float | Sequence[float] = MASSES,
    match_colors: bool = True,
    feature_names: Sequence[str] | None = None,
    max_points: int = MAX_POINTS,
    figure: Figure | None = None,
) -> Figure:
    """Draw `contours` for the best fit of each family, side by side in ranked order, on shared axes.

    With `match_colors`, a cluster takes the colour of its counterpart in the first panel. Without,
    it has the colour of its label, as in the other plots.
    """
    best: dict[str, Candidate] = {}
    for candidate in _fitted(result):
        best.setdefault(candidate.family, candidate)
    scenes = [Scene.of(candidate.model, X, feature_names, max_points) for candidate in best.values()]
    pair, levels = scenes[0].columns(columns, 2), checked_masses(masses)
    if match_colors and X is not None:
        scenes = [scene.renumbered_like(scenes[0]) for scene in scenes]
    n_rows = math.ceil(len(best) / (3 if len(best) <= 9 else 5))
    n_columns = math.ceil(len(best) / n_rows)
    figure = style.figure_or_new(figure, max(5.5, 3.6 * n_columns), 3.4 * n_rows + 0.5)

    first = None
    keys: dict[int, str] = {}
    for i, candidate in enumerate(best.values()):
        ax = figure.add_subplot(n_rows, n_columns, i + 1, sharex=first, sharey=first)
        first, scene = first or ax, scenes.pop(0)  # A scene holds many draws, so let each go in turn.
        draw_pair(ax, scene, pair, levels, False, size=12)
        keys |= {group: title for group, title in scene.titles.items() if group < 0 or not match_colors}
        flag = ", degenerate" if candidate.status == "degenerate" else ""
        score = f"G = {candidate.n_components}, {result.criterion_title} {candidate.score:.1f}{flag}"
        ax.set_title(style.literal(f"{candidate.family}\n{score}"), fontsize="medium")
        if i % n_columns:
            ax.set_ylabel("")
            ax.tick_params(labelleft=False)
    handles = [*map(style.key, keys), Line2D([], [], color=style.INK, linewidth=1.2)]
    outside = "outside " if figure.figure.get_constrained_layout() else ""
    texts = [*keys.values(), mass_text(levels, " ")]
    style.legend(figure, handles, texts, loc=f"{outside}lower center", ncols=min(len(texts), 2 * n_columns + 1))
    return figure


def trace(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the log-likelihood by iteration for every start, with the winner highlighted."""
    check_is_fitted(model, "restarts_")
    ax = style.axes_or_new(ax)
    looks: dict[str, dict[str, Any]] = {
        "best start": {"color": style.color(1), "linewidth": 2.2, "zorder": 3},
        "other starts": {"color": style.GREY, "linewidth": 0.8},
        "screened on a subsample": {"color": style.GREY, "linewidth": 0.8, "linestyle": "--"},
        "degenerate": {"color": style.color(0), "linewidth": 0.8, "linestyle": ":"},
    }
    best, other, screened, degenerate = looks
    handles = {}
    for restart in model.restarts_:
        if restart.n_iter:
            kind = (
                best if restart.best else degenerate if restart.degenerate else screened if restart.screened else other
            )
            x = np.arange(1, restart.n_iter + 1)
            (handles[kind],) = ax.plot(x, restart.trace, marker="o", markersize=3, markevery=[-1], **looks[kind])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="iteration", ylabel="log-likelihood")
    kinds = [kind for kind in looks if kind in handles]
    style.legend_beside(ax, [handles[kind] for kind in kinds], kinds)
    return ax


def _fitted(result: Comparison) -> list[Candidate]:
    if not isinstance(result, Comparison):
        raise TypeError(f"Expected the result of mixframe.compare; got {type(result).__name__}.")
    fitted = [candidate for candidate in result if candidate.status != "failed"]
    if not fitted:
        raise ValueError("Every fit of the comparison failed, so there is nothing to draw.")
    return fitted
