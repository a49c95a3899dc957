"""Fill gaps from similar rows, so that a start can be made as if the data were complete."""

import numpy as np

from mixframe.basics.aliases import Array

_DONORS = 256
_ROWS_AT_ONCE = 2048
_REACH = 2.0
"""A donor's share falls by a factor of e with every so many donors that are nearer."""


def filled(X: Array, center: Array, spread: Array) -> Array:
    """Return X with each gap set to a mean over the nearest of a few rows, in O(np).

    The column's own mean would put the row between the clusters.
    """
    observed = ~np.isnan(X)
    points = np.where(observed, (X - center) / spread, 0)
    # Distinct rows, evenly spaced along one direction: neither the order of the rows nor repeats matter.
    keys = ((points + observed) * np.sqrt(np.arange(2, X.shape[1] + 2))).sum(axis=1)
    distinct = np.unique(keys, return_index=True)[1]
    chosen = distinct[np.linspace(0, len(distinct) - 1, min(len(distinct), _DONORS)).astype(int)]
    donors, known = points[chosen], observed[chosen].astype(float)

    result, needy = np.array(X, order="F"), np.flatnonzero(~observed.all(axis=1))
    for start in range(0, len(needy), _ROWS_AT_ONCE):
        rows = needy[start : start + _ROWS_AT_ONCE]
        own, seen = points[rows], observed[rows].astype(float)
        squares = (own * own) @ known.T - 2 * own @ donors.T + seen @ (donors * donors).T
        # A column that the donor lacks counts as an ordinary difference.
        distances = squares + seen @ (1 - known).T
        ranks = np.argsort(np.argsort(distances.astype(np.float32), axis=1, kind="stable"), axis=1)
        shares = np.exp(ranks / -_REACH)
        means = (shares @ donors) / np.maximum(shares @ known, 1e-300)
        result[rows] = np.where(observed[rows], X[rows], center + spread * means)
    return result
