"""How much each column says about the clusters, from predictions for rows with gaps."""

import numpy as np
from scipy.special import entr

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.description.grouping import Clustering

_MOST_ROWS = 2000
_WORK = 2_000_000
"""Rows × columns², which the time grows with, is kept within this for as long as `_FEWEST_ROWS` remain."""
_FEWEST_ROWS = 200
_QUANTILES = 64
_VALUES_AT_ONCE = 160_000


def importance_of(clustering: Clustering, rows: Block) -> Array:
    """Return, for each column, the shares of the clusters' entropy that it removes alone, and beyond all the others."""
    p = rows.X.shape[1]
    sample = rows.select(slice(None, None, -(-len(rows.X) // rows_for_importance(p))))
    seen, unseen = _mean_entropies(clustering, sample, np.array([[False], [True]]).repeat(p, axis=1))
    if not unseen > 1e-12:
        return np.zeros((p, 2))
    without = _mean_entropies(clustering, sample, np.eye(p, dtype=bool))
    # A sample can fall below zero by chance, where the expected share is about zero.
    return np.clip(np.c_[_removed_alone(clustering, rows), without - seen] / unseen, 0, 1)


def _removed_alone(clustering: Clustering, rows: Block) -> Array:
    """The entropy is then a function of one value, so the rows at a column's quantiles stand for all."""
    p, orders = rows.X.shape[1], np.argsort(rows.X.T, axis=1, kind="stable")
    totals, places = np.cumsum(rows.dense_weights[orders], axis=1), (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    chosen = [order[own.searchsorted(places * own[-1])] for order, own in zip(orders, totals, strict=True)]
    count, removed = max(_VALUES_AT_ONCE // (_QUANTILES * p), 1), []
    for first in range(0, p, count):
        copies, columns = rows.select(np.concatenate(chosen[first : first + count])), np.arange(p)
        is_shown = (columns == columns[first : first + count, None]).repeat(_QUANTILES, axis=0)
        before, after = (
            entr(clustering.probabilities(copies.with_values(np.where(mask, copies.X, np.nan)))).sum(axis=1)
            for mask in (np.zeros_like(is_shown), is_shown)
        )
        removed += (before - after).reshape(-1, _QUANTILES).mean(axis=1).tolist()
    return np.array(removed)


def rows_for_importance(p: int) -> int:
    return int(np.clip(_WORK / p**2, _FEWEST_ROWS, _MOST_ROWS))


def by_importance(importance: Array) -> list[int]:
    """Return the columns, best first."""
    return np.argsort(-np.nansum(importance, axis=1), kind="stable").tolist()


def _mean_entropies(clustering: Clustering, rows: Block, hidden: np.ndarray) -> Array:
    """Return the rows' mean entropy under each of some masks of columns."""
    n, count, means = len(rows.X), max(_VALUES_AT_ONCE // rows.X.size, 1), []
    for masks in (hidden[first : first + count] for first in range(0, len(hidden), count)):
        copies = rows.select(np.tile(np.arange(n), len(masks)))
        copies.X[masks.repeat(n, axis=0)] = np.nan
        entropies = entr(clustering.probabilities(copies)).sum(axis=1).reshape(-1, n)
        means += np.average(entropies, axis=1, weights=rows.dense_weights).tolist()
    return np.array(means)
