"""A model of categories alone, against the table of all their combinations."""

import math

import attrs
import numpy as np
from scipy import stats

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.data.rows.opening import open_rows
from mixframe.data.rows.source import Rows
from mixframe.em.criteria import Evidence
from mixframe.mixture.finite import Mixture, covariates_of, scorer_of
from mixframe.protocol.support import levels_by_column
from mixframe.wrappers.common import plain_parts

_MOST_PATTERNS = 200_000
_ROWS_PER_CELL = 1
"""With fewer rows than this for each cell, G² is far from following χ²."""


def free_cells(mixture: Mixture) -> int | None:
    """Return the number of combinations of levels, less one, or None unless every column is a modelled category."""
    if len(levels_by_column(first := mixture.components[0])) < mixture.n_features or covariates_of(mixture):
        return None
    return math.prod(len(own) for part in plain_parts(first) for own in levels_by_column(part).values()) - 1


def identification_notes(mixture: Mixture) -> list[str]:
    if (cells := free_cells(mixture)) is None or mixture.n_parameters <= cells:
        return []
    return [
        f"The clusters are not identified: the model has {mixture.n_parameters} parameters, and the table of its "
        f"columns can fix only {cells}. Quite different clusters fit just as well. Use fewer, or more columns."
    ]


@attrs.frozen(eq=False)
class _Patterns:
    """Distinct complete rows and their weights. Once there are too many, none is kept."""

    rows: Array
    weights: Array
    overflows: bool = False

    @classmethod
    def of(cls, rows: Array, weights: Array) -> "_Patterns":
        _, firsts, places = np.unique(_as_keys(rows), return_index=True, return_inverse=True)
        if len(firsts) > _MOST_PATTERNS:
            return cls(rows[:0], weights[:0], True)
        return cls(rows[firsts], np.bincount(places, weights, len(firsts)).astype(float))

    def __add__(self, other: "_Patterns") -> "_Patterns":
        if self.overflows or other.overflows:
            return self if self.overflows else other
        return _Patterns.of(np.r_[self.rows, other.rows], np.r_[self.weights, other.weights])


def _as_keys(rows: Array) -> np.ndarray:
    return np.ascontiguousarray(rows + 0.0).view(f"V{rows.itemsize * rows.shape[1]}").ravel()


def _complete_patterns(block: Block) -> _Patterns:
    complete = ~np.isnan(block.X).any(axis=1)
    return _Patterns.of(block.X[complete], block.dense_weights[complete])


def g_squared(mixture: Mixture, rows: Rows) -> float | None:
    """Return 2 Σ n log(n / expected) over the patterns of the complete rows, if the model has categories alone."""
    if free_cells(mixture) is None or not len((found := rows.reduce(_complete_patterns)).rows):
        return None
    log_expected = open_rows(found.rows).map(scorer_of(mixture).log_density, float) + math.log(found.weights.sum())
    return float(2 * found.weights @ (np.log(found.weights) - log_expected))


def fit_line(mixture: Mixture, evidence: Evidence) -> list[str]:
    """Return the line of a summary that gives G²."""
    if evidence.g_squared is None or (cells := free_cells(mixture)) is None:
        return []
    freedom = cells - mixture.n_parameters
    count = f"{freedom:,}" if freedom < 10**12 else f"about 10^{math.log10(freedom):.0f}"
    line = (
        f"G² {evidence.g_squared:z.2f}{' of the complete rows' * bool(evidence.n_gaps)} on {count} degrees of freedom"
    )
    if cells * _ROWS_PER_CELL > evidence.total_weight:
        return [f"{line}; the table has more cells than rows, so there is no test"]
    return [f"{line}, p = {stats.chi2.sf(evidence.g_squared, freedom):.2g}" if freedom > 0 else line]
