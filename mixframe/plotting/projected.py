"""All the rows and clusters in one plane."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mixframe.basics.aliases import Array
from mixframe.description.directions import plane_of
from mixframe.mixture.finite import scorer_of
from mixframe.plotting import style
from mixframe.plotting.clusters import MAX_POINTS, cluster_keys, point_size, scatter_by_cluster
from mixframe.plotting.scene import Scene

_MOST_NAMED = 3
_LONGEST_LABEL = 58


def projection(
    model: Any,
    X: Any,
    *,
    feature_names: Sequence[str] | None = None,
    max_points: int = MAX_POINTS,
    ax: Axes | None = None,
) -> Axes:
    """Draw the rows in the plane that separates the clusters best, for any number of columns of any kind.

    Each axis is a weighted sum of the standardised columns, and its label has the largest weights. Gaps are filled
    from the model first. The arguments are as for `contours`.
    """
    if X is None:
        raise ValueError("projection draws rows, so it needs X.")
    scene = Scene.of(model, X, feature_names, max_points)
    assert scene.rows is not None
    is_drawn, clusters = scene.rows.has_values > 0, [k for k, group in enumerate(scene.titles) if group >= 0]
    with np.errstate(all="ignore"):
        filled = scorer_of(scene.mixture).completions(None, 0, scene.rows.select(is_drawn)).values
    plane = plane_of(scene.traits, filled, scene.probabilities[is_drawn][:, clusters])
    ax = style.axes_or_new(ax)
    places, labels = _unstacked(plane.places), scene.labels[is_drawn]
    scatter_by_cluster(ax, scene, labels, places[:, 0], places[:, 1], np.full(len(places), point_size(scene, 16)))
    x, y = (style.literal(_sum_text(plane.terms, weights)) for weights in plane.weights.T)
    ax.set_xlabel(x, fontsize="small")
    ax.set_ylabel(y, fontsize="small")
    if places is not plane.places:
        ax.set_title("Equal rows are jittered", fontsize="small")
    style.legend_beside(ax, *cluster_keys(scene))
    return ax


def _unstacked(places: Array) -> Array:
    if 2 * len(np.unique(places.round(6), axis=0)) > len(places):
        return places
    return places + np.random.default_rng(0).normal(size=places.shape) * 0.012 * np.ptp(places, axis=0)


def _sum_text(terms: Sequence[str], weights: Array) -> str:
    order = [k for k in np.argsort(-np.abs(weights)) if abs(weights[k]) >= 0.05 * np.abs(weights).max()]
    lines = [""]
    for k in order[:_MOST_NAMED]:
        term = f"({terms[k]})" if " = " in terms[k] else terms[k]
        text = f" {'−' if weights[k] < 0 else '+'} {abs(weights[k]):.2f} {term}"
        lines[-1:] = [lines[-1] + text] if len(lines[-1] + text) <= _LONGEST_LABEL else [lines[-1], text]
    return "\n".join(filter(None, lines)).removeprefix(" + ") + f" + {len(order) - _MOST_NAMED} more" * (
        len(order) > _MOST_NAMED
    )
