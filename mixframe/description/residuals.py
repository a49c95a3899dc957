"""Pairs of columns that go together within clusters, although the model takes them as independent there."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.description.members import weighted_quantiles
from mixframe.description.traits import Trait
from mixframe.mixture.conditioning import has_regressions
from mixframe.mixture.finite import Mixture, scorer_of
from mixframe.protocol.base import Component
from mixframe.protocol.support import example_rows
from mixframe.wrappers.common import independent_parts

_MOST_LEVELS = 10
"""The rarer levels of a column are pooled."""
_TRIAL_ROWS = 16


class Residual(NamedTuple):
    """Pearson's χ² of two columns' table against the model's, divided by its degrees of freedom."""

    first: int
    second: int
    value: float
    p_value: float


def residuals_of(mixture: Mixture, traits: Sequence[Trait], rows: Block, columns: Sequence[int]) -> list[Residual]:
    """Return those among some columns, largest first. A number is cut at its quartiles."""
    chosen, is_independent = sorted(columns), np.triu(np.ones((len(columns),) * 2, dtype=bool), 1)
    for component in (component for component in mixture.components if not component.is_noise):
        is_independent &= np.not_equal.outer(groups := _dependent_groups(component)[chosen], groups)
    if not is_independent.any() or has_regressions(mixture):  # Covariates join the responses that they move.
        return []
    with np.errstate(all="ignore"):
        shares = scorer_of(mixture).responsibilities(rows) * rows.dense_weights[:, None]
    cells = [_cells(traits[j], rows.X[:, j], rows.dense_weights) for j in chosen]
    sizes = np.array([own.shape[1] for own in cells])
    owners = np.repeat(np.eye(len(chosen)), sizes, axis=0)
    indicators = np.concatenate(cells, axis=1, dtype=float)
    observed, expected, is_seen = (indicators.T * rows.dense_weights) @ indicators, 0.0, indicators @ owners
    for weights in shares.T:
        margins = weights @ indicators / np.maximum(owners @ (weights @ is_seen), 1e-300)
        expected += np.outer(margins, margins) * (owners @ ((is_seen.T * weights) @ is_seen) @ owners.T)
    statistics = owners.T @ (np.square(observed - expected) / np.maximum(expected, 1e-9)) @ owners
    freedom = np.outer(sizes - 1, sizes - 1)
    pairs = np.nonzero(is_independent & (np.minimum.outer(sizes, sizes) > 1))
    figures = (statistics[pairs] / freedom[pairs]).tolist(), stats.chi2.sf(statistics[pairs], freedom[pairs]).tolist()
    found = map(Residual, np.take(chosen, pairs[0]).tolist(), np.take(chosen, pairs[1]).tolist(), *figures)
    return sorted(found, key=lambda residual: -residual.value)


def _cells(trait: Trait, x: Array, weights: Array) -> np.ndarray:
    """Mark the cell of each value: shape (n, cells). A gap is in none."""
    places = trait.places(x)
    is_gap, is_rest = places > len(trait.codes), places == len(trait.codes)
    if is_rest.any():
        cuts = [weighted_quantiles(x[is_rest, None], weights[is_rest], q)[0] for q in (0.25, 0.5, 0.75)]
        places[is_rest] += np.searchsorted(cuts, x[is_rest])
    counts = np.bincount(places[~is_gap], weights[~is_gap])
    common = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_LEVELS)]
    cells = places[:, None] == common
    cells[:, -1:] |= ~cells.any(axis=1, keepdims=True)
    return cells & ~is_gap[:, None]


def _dependent_groups(component: Component[Any]) -> np.ndarray:
    """Number the columns so that those with different numbers are independent."""
    groups = np.arange(component.n_features)
    for columns, part in independent_parts(component):
        if len(columns) > 1 and not _is_product(part):
            groups[list(columns)] = columns[0]
    return groups


def _is_product(component: Component[Any]) -> bool:
    """The columns of any family are independent if two rows that swap some values keep their joint density."""
    first, second = np.split(example_rows(component, 2 * _TRIAL_ROWS), 2)
    swapped = np.random.default_rng(0).random(first.shape) < 0.5
    pairs = np.r_[first, second, np.where(swapped, second, first), np.where(swapped, first, second)]
    with np.errstate(all="ignore"):
        before, after = component.log_density(pairs).reshape(2, 2, -1).sum(axis=1)
    return bool(np.allclose(before, after, rtol=1e-9, atol=1e-9))
