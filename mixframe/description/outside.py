"""Relate the clusters to columns that the model does not use (Bolck, Croon and Hagenaars 2004; Vermunt 2010).

With D the classification table, a row labelled h has the weight (D⁻¹)_hg in cluster g. That undoes the bias of wrong
labels, if the column is independent of the modelled ones within a cluster.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import stats

from mixframe.auto.census import take_census
from mixframe.auto.objections import CALENDAR, objection
from mixframe.basics.aliases import Array
from mixframe.data.rows.opening import checked_weights
from mixframe.data.tables.headings import headings_of, levels_of
from mixframe.data.tables.row_order import is_shuffled
from mixframe.data.tables.schema import Column, Schema
from mixframe.description.totals import Totals
from mixframe.description.traits import Trait
from mixframe.reports.layout import pandas_for

_LEAST_SINGULAR_VALUE = 0.05
"""Below this, the weights would magnify chance more than twentyfold."""


class Relation(NamedTuple):
    """The estimates and errors of one column: shape (K, 1) for a number, and (K, levels) for a category."""

    trait: Trait
    estimates: Array
    errors: Array
    p_value: float


def outside_columns(table: Any, schema: Schema, sample_weight: Any) -> tuple[list[Column], list[str]]:
    """Return the other columns of a table that can be described, and the names of those that cannot."""
    read = {column.position for column in schema.read}
    if schema.width == len(read):
        return [], []
    headings = [heading for heading in headings_of(table) if heading.position not in read]
    has_order = not (is_shuffled(table) or is_shuffled(sample_weight))
    weights = checked_weights(sample_weight, len(table)) if sample_weight is not None and has_order else None
    columns, passed_over = [], []
    for census in take_census(
        table, headings, None if weights is None else weights / min(weights[weights > 0].mean(), 1)
    ):
        column = Column(*census.heading[:3])
        if (reason := objection(census)) and not reason.startswith(CALENDAR):
            passed_over.append(Trait.of(column).title)
        elif census.has_numbers:
            columns.append(column)
        else:
            levels = levels_of(census.heading, {v.item() if isinstance(v, np.generic) else v for v in census.values})
            columns.append(attrs.evolve(column, role="category", levels=levels))
    return columns, passed_over


def correcting_weights(totals: Totals) -> Array | None:
    """Return D⁻¹, or None if the clusters overlap too much. A cluster that expects no row gets NaN."""
    live, weights = totals.confusion.sum(axis=1) > 1e-4 * totals.sizes.sum(), np.zeros(totals.confusion.shape)
    table = totals.classification[np.ix_(live, live)]
    if np.linalg.svd(table, compute_uv=False).min() < _LEAST_SINGULAR_VALUE:
        return None
    weights[np.ix_(live, live)] = np.linalg.inv(table)
    return weights


def relation_of(trait: Trait, j: int, totals: Totals, weights: Array | None) -> Relation:
    """Correct the mean of a number, or the shares of a category, which is trait j of the totals."""
    if trait.is_category:
        counts = totals.counts[j][:, :-1]
        sizes = counts.sum(axis=1)
        means = counts / np.maximum(sizes, 1e-300)[:, None]
        scatters = counts[:, :, None] * (np.eye(counts.shape[1]) - means[:, None])
    else:
        sizes, means, scatters = (
            np.array([getattr(own, name)[j] for own in totals.moments]) for name in ("weight", "mean", "scatter")
        )
        means, scatters = means[:, None], scatters[:, None, None]
    estimates, errors = np.full((2, *means.shape), np.nan)
    if weights is None or not (live := sizes @ weights > 0).any():
        return Relation(trait, estimates, errors, np.nan)
    estimates[live], covariance = _corrected(weights[:, live] / (sizes @ weights)[live], sizes, means, scatters)
    errors[live] = np.sqrt(np.maximum(np.einsum("gaga->ga", covariance), 0))
    # The shares sum to one, so the first adds nothing to a test.
    free = slice(int(trait.is_category), None)
    return Relation(trait, estimates, errors, _wald(estimates[live][:, free], covariance[:, free, :, free]))


def _corrected(weights: Array, sizes: Array, means: Array, scatters: Array) -> tuple[Array, Array]:
    """Return the weighted means (G, L) of the labels' rows, and their covariance (G, L, G, L) by the sandwich."""
    origin = sizes @ means / sizes.sum()
    estimates = origin + (weights.T * sizes) @ (means - origin)
    offsets = weights[:, :, None] * (means[:, None] - estimates)
    within = np.einsum("hg,hk,hab->gakb", weights, weights, scatters, optimize=True)
    return estimates, within + np.einsum("h,hga,hkb->gakb", sizes, offsets, offsets, optimize=True)


def _wald(estimates: Array, covariance: Array) -> float:
    """Test whether all clusters have the same estimates."""
    if len(estimates) < 2:
        return np.nan
    contrast = np.kron(np.diff(np.eye(len(estimates)), axis=0), np.eye(estimates.shape[1]))
    differences = contrast @ estimates.ravel()
    variances = contrast @ covariance.reshape(estimates.size, -1) @ contrast.T
    # A column that is constant within each cluster has no variance, and then any difference is certain.
    ridge = 1e-12 * max(variances.max(), np.square(differences).max()) + 1e-300
    statistic = differences @ np.linalg.solve(variances + ridge * np.eye(len(differences)), differences)
    return float(stats.chi2.sf(statistic, len(differences)))


def outside_frame(relations: Sequence[Relation], labels: Sequence[Any]) -> Any:
    records = [
        (trait.title, level, label, estimates[k, place], errors[k, place], p_value)
        for trait, estimates, errors, p_value in relations
        for place, level in enumerate(trait.levels or [None])
        for k, label in enumerate(labels)
    ]
    pandas = pandas_for("outside")
    frame = pandas.DataFrame(records, columns=["column", "level", "cluster", "estimate", "error", "p_value"])
    return frame.assign(level=pandas.Series([record[1] for record in records], dtype=object))
