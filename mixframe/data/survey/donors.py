"""Fill gaps from similar rows, so that a start can be made as if the data were complete."""

import numpy as np

from mixframe.basics.aliases import Array

_DONORS = 256
_ROWS_AT_ONCE = 2048


def filled(X: Array, center: Array, spread: Array) -> Array:
    """Return X with each gap set to the value of the nearest of a few rows that has one, in O(np).

    A mean could lie between the clusters, or be no value of a count or an angle.
    """
    observed = ~np.isnan(X)
    points = np.where(observed, (X - center) / spread, 0)
    # Distinct rows, evenly spaced along one direction: neither the order of the rows nor repeats matter.
    keys = ((points + observed) * np.sqrt(np.arange(2, X.shape[1] + 2))).sum(axis=1)
    distinct = np.unique(keys, return_index=True)[1]
    chosen = distinct[np.linspace(0, len(distinct) - 1, min(len(distinct), _DONORS)).astype(int)]
    donors, known = points[chosen], observed[chosen].astype(float)

    result, needy = np.array(X, order="F"), np.flatnonzero(~observed.all(axis=1))
    # A rare column may have no donor.
    for j in np.flatnonzero(~known.any(axis=0)).tolist():
        values = np.sort(X[observed[:, j], j])
        result[~observed[:, j], j] = values[len(values) // 2] if len(values) else center[j]
    for start in range(0, len(needy), _ROWS_AT_ONCE):
        rows = needy[start : start + _ROWS_AT_ONCE]
        own, seen = points[rows], observed[rows].astype(float)
        squares = (own * own) @ known.T - 2 * own @ donors.T + seen @ (donors * donors).T
        # A column that the donor lacks counts as an ordinary difference.
        distances = squares + seen @ (1 - known).T
        order = np.argsort(distances.astype(np.float32), axis=1, kind="stable")
        row, column = np.nonzero(np.isnan(result[rows]))
        for nearest in order.T:
            result[rows[row], column] = values = X[chosen[nearest[row]], column]
            row, column = row[np.isnan(values)], column[np.isnan(values)]
            if not len(row):
                break
    return result
