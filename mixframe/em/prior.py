"""The prior: a few imaginary rows for each component, which any family can fit as it fits real ones."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import attrs
import numpy as np
from scipy.special import ndtri

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import number
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary, filled_in, of_columns, without_heaps
from mixframe.data.tables.levels import on_heaps
from mixframe.em.e_pass import ImaginaryRows
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.shrinkage import Shapes, matrix_power
from mixframe.gaps.chart import Chart
from mixframe.mixture.batch import Batch
from mixframe.mixture.conditioning import regressed_columns
from mixframe.mixture.finite import Mixture
from mixframe.numerics.normal_equations import fitted_plane
from mixframe.protocol.base import Component, footing_of, law_of
from mixframe.protocol.support import (
    REAL,
    Support,
    agreed_supports,
    bare,
    central_row,
    fold_rows,
    supports_of,
    unwrap_rows,
)

_ALL_POINTS = 1024
"""About so many points serve all components together, since a pass evaluates each component at every point."""
_FEWEST_POINTS = 64
"""For one component. Fewer would not reach far enough into the tails to soften an edge."""
_DRAWS = 8192
"""A mixture that is adapted has about so many draws for all its components."""
_SAMPLING_ERROR = 0.3
"""Draws whose spread is this near to their law's are corrected to it. Heavier tails are left as they were drawn."""
_MOST_SOBOL_COLUMNS = 1024


def _rows(value: float) -> float:
    return number(value, "rows", strict=True)


def _background(value: Any) -> Mixture | None:
    if value is None or isinstance(value, Mixture):
        return value
    advice = " Pass model.mixture_." if hasattr(value, "mixture_") else ""
    raise ValueError(f"The prior's mixture must be a Mixture; got {type(value).__name__}.{advice}")


@attrs.frozen
class Prior:
    """Fit each component to its rows and to a few imaginary ones, so that it does not cling to the rows that it saw.

    The imaginary rows have the component's own mean and size, and the shape that the components have in
    common. They keep a small component from turning flat, and an asymmetric one from growing a hard edge.

    Parameters
    ----------
    rows : float, default 2
        How many real rows they count for, in each component.
    mixture : Mixture, optional
        Draw them from the components of this mixture, which adapts it to the data. The fit starts from it and
        keeps its order, the weights are held to its weights, and a component that gets no rows stays as it is.
    """

    rows: float = attrs.field(default=2.0, converter=_rows)
    mixture: Mixture | None = attrs.field(default=None, converter=_background)


def read_prior(prior: Any) -> Prior | None:
    if prior is None or isinstance(prior, Prior):
        return prior
    if isinstance(prior, str) and prior.lower() == "auto":
        return Prior()
    raise ValueError(f'prior must be None, "auto" or mixframe.Prior(...); got {prior!r}.')


def estimated_clusters(mixture: Mixture) -> list[int]:
    """Return the positions of the components that a prior bears on: those that are neither known nor noise."""
    return [g for g, c in enumerate(mixture.components) if not c.is_noise and g not in mixture.known]


def rows_from_background(prior: Prior, mixture: Mixture, data: DataSummary) -> ImaginaryRows | None:
    """Return draws from the prior's mixture, for fitting `mixture`, which has the same components."""
    assert prior.mixture is not None
    background, weight = prior.mixture, prior.rows * data.row_weight
    count = max(_DRAWS // len(background.weights), 4 * _FEWEST_POINTS, 4 * background.n_features)
    points = {g: _draws(background.components[g], count) for g in estimated_clusters(mixture)}
    return ImaginaryRows.of(points, weight, weight * len(background.weights) * background.weights)


def _draws(component: Component[Any], count: int) -> Array:
    """Draw from a component, and take the sampling error out of the first two moments where those are known."""
    draws = component.sample(count, np.random.default_rng(0))
    if set(supports_of(component)) != {REAL} or law_of(component).is_sampled:
        return draws
    try:
        mean, sd = law_of(component).mean(), np.sqrt(law_of(component).variances())
    except ValueError:
        return draws
    points = (draws - draws.mean(axis=0)) / sd
    if np.abs(points.std(axis=0) - 1).max() > _SAMPLING_ERROR:
        return draws
    if footing_of(component).by_column:
        return mean + sd * points / points.std(axis=0)
    correlation = law_of(component).covariance() / np.outer(sd, sd)
    return mean + sd * (points @ matrix_power(points.T @ points / count, -0.5) @ matrix_power(correlation, 0.5))


@attrs.frozen(eq=False)
class Partition:
    """How a mixture shares out some complete rows: `groups` (G, n) has the weight of each row in each component.

    `order` sorts the rows by their values alone.
    """

    mixture: Mixture
    rows: Block
    groups: Array
    order: np.ndarray
    data: DataSummary

    def imaginary_rows(self, prior: Prior, by_column: bool, strays: list[int] | None = None) -> ImaginaryRows | None:
        """Return the prior's rows: for all clusters, or only for `strays`, which then get at least the typical size."""
        clusters, weight = estimated_clusters(self.mixture), prior.rows * self.data.row_weight
        if not clusters:
            return None
        # Sobol's points are balanced in powers of two, and a full matrix needs enough of them to span the columns.
        count = 2 ** int(np.log2(max(_ALL_POINTS / len(clusters), _FEWEST_POINTS)))
        supports = agreed_supports([self.mixture.components[g] for g in clusters], self.rows.X.shape[1])
        numbers = [j for j, support in enumerate(supports) if support.levels is None]
        while not by_column and count < 4 * len(numbers):
            count *= 2
        points = {g: np.empty((count, len(supports)), order="F") for g in clusters if strays is None or g in strays}
        sources = {g: self._sources(g, count) for g in points if self.rows.given is not None}
        if numbers:
            self._place_numbers(points, sources, clusters, numbers, supports, by_column, strays is not None)
        for g, own in sources.items():
            # A count depends on its row's exposure or trials, and so comes with them.
            counts = [
                j
                for columns, _ in regressed_columns(self.mixture.components[g])
                for j in columns
                if supports[j].discrete
            ]
            points[g][:, counts] = self.rows.X[own][:, counts]
        self._deal_levels(points, supports)
        self._deal_heaps(points, supports)
        given = None if self.rows.given is None else self.rows.given[np.concatenate(list(sources.values()))]
        self._make_possible(points, given)
        return ImaginaryRows.of(points, weight, np.zeros(len(self.groups)), given)

    def _sources(self, g: int, count: int) -> np.ndarray:
        """Return the cluster's rows that lend their covariates. A point and its mirror image share one."""
        weights = self.groups[g] + 1e-100 * self.groups.sum(axis=0)
        return np.tile(self.order[_evenly_spaced(weights[self.order], count // 2)], 2)

    def _effects(self, g: int, numbers: list[int], opened: Array, group: Array) -> Array:
        """Return what a cluster's covariates add to some columns, by least squares on its rows."""
        effects = np.zeros(opened.shape)
        for columns, design in regressed_columns(self.mixture.components[g]):
            own, terms = [numbers.index(j) for j in columns if j in numbers], design.matrix(self.rows)
            effects[:, own] = (fitted_plane(terms, opened[:, own], group / self.data.row_weight) @ terms).T
        return effects

    def _place_numbers(
        self,
        points: dict[int, Array],
        sources: dict[int, np.ndarray],
        clusters: list[int],
        numbers: list[int],
        all_supports: Sequence[Support],
        by_column: bool,
        are_strays: bool,
    ) -> None:
        """Place normal points on each cluster, on the log or logit scale in bounded columns."""
        supports, p = [bare(all_supports[j]) for j in numbers], len(numbers)
        heaps = tuple((k, s.heaps) for k, j in enumerate(numbers) if (s := all_supports[j]).heaps and not s.discrete)
        data = without_heaps(of_columns(self.data, tuple(numbers)), heaps)
        chart = Chart(tuple(REAL if s.periodic or s.discrete else s for s in supports), np.zeros(p))
        key = "prior", tuple(numbers), heaps, chart.supports
        opened = self.rows.view(key, lambda rows: _opened(rows.X[:, numbers], heaps, chart, data))
        groups = self.groups[clusters] + 1e-100 * self.groups.sum(axis=0)  # An empty cluster stands for all rows.
        pairs = list(zip(clusters, groups, strict=True))
        effects = {g: self._effects(g, numbers, opened, group) for g, group in pairs if sources}
        views = (unwrap_rows(supports, opened, central_row(supports, opened, group)) for group in groups)
        if effects:
            views = (view - effects[g] for g, view in zip(clusters, views, strict=True))
        least = np.where([support == REAL for support in chart.supports], data.floor.variances, 1e-10)
        shapes = Shapes.of(zip(views, groups, strict=True), least, data.row_weight, by_column)

        for g, own in points.items():
            ample_rows, nodes = footing_of(self.mixture.components[g]).ample_rows, normal_nodes(len(own), p, by_column)
            placed = shapes.placed(clusters.index(g), nodes, ample_rows, are_strays)
            placed = placed + effects[g][sources[g]] if effects else placed
            own[:, numbers] = fold_rows(supports, chart.closed(placed.T, np.arange(p))[0].T)

    def _deal_levels(self, points: dict[int, Array], supports: Sequence[Support]) -> None:
        """Give each column of categories the table's own frequencies, and every level at least one point."""
        bundles = list(footing_of(self.mixture.components[next(iter(points))]).bundles)
        bundled = {j for bundle in bundles for j in bundle}
        bundles += [(j,) for j, support in enumerate(supports) if support.levels is not None and j not in bundled]
        columns, count = [j for bundle in bundles for j in bundle], len(next(iter(points.values())))

        def dealt(rows: Block) -> Array:
            return np.concatenate(
                [_dealt(rows.X[:, own], rows.dense_weights, count, own[0]) for own in bundles], axis=1
            )

        for own in points.values() if bundles else ():
            own[:, columns] = self.rows.view(("dealt", tuple(bundles), count), dealt)

    def _deal_heaps(self, points: dict[int, Array], supports: Sequence[Support]) -> None:
        """Put points on each heap as often as the table's rows are on it, but leave at least half beside the heaps."""
        count, weights = len(next(iter(points.values()))), self.rows.dense_weights
        for j, heaps in ((j, support.heaps) for j, support in enumerate(supports) if support.heaps):
            shares = np.array([weights @ on_heaps(self.rows.X[:, j], (heap,)) for heap in heaps]) / weights.sum()
            # The points come in mirrored pairs, and those that are left keep their mean if pairs are taken.
            n_pairs = np.maximum(np.rint(shares * count / 2 / max(2 * shares.sum(), 1)), 1).astype(int)
            values = np.repeat(heaps, n_pairs)[: count // 4]
            taken = np.random.default_rng(j).permutation(count // 2)[: len(values)]
            for own in points.values():
                own[taken, j] = own[taken + count // 2, j] = values

    def _make_possible(self, points: dict[int, Array], given: Array | None) -> None:
        """Put real rows in place of points that the family cannot produce, if it has not declared its support."""
        X = np.asfortranarray(np.concatenate(list(points.values())))
        try:
            with blamed_on_start:
                joint = Batch.of([self.mixture]).evaluate(Block(X, np.arange(len(X)), given=given))[0][0]
        except StartError:
            joint = np.full((len(self.groups), len(X)), np.nan)
        for (g, own), part in zip(points.items(), np.split(joint, len(points), axis=1), strict=True):
            if (impossible := ~np.isfinite(part[g]) | np.isnan(part).any(axis=0)).any():
                real = self.order[_evenly_spaced(self.groups[g, self.order], int(impossible.sum()))]
                own[impossible] = self.rows.X[real]


def _opened(X: Array, heaps: Sequence[tuple[int, tuple[float, ...]]], chart: Chart, data: DataSummary) -> Array:
    """Return a copy of some columns on the chart's scale, with like values in place of those on heaps."""
    for j, values in heaps:
        X[on_heaps(X[:, j], values), j] = np.nan
    X = filled_in(data, X)
    # A value on a bound is moved half a step inside, where it has a logarithm.
    lower, upper = np.array([(support.lower, support.upper) for support in chart.supports]).T
    margin = np.minimum(np.maximum(data.floor.resolution, 1e-3 * data.spread), (upper - lower) / 2) / 2
    return chart.opened(np.where(lower >= X, lower + margin, np.where(upper <= X, upper - margin, X)).T).T


def _dealt(X: Array, weights: Array, count: int, seed: int) -> Array:
    """Return so many of the distinct rows, in random order: each once if there is room, and else by its weight."""
    distinct, places = np.unique(X, axis=0, return_inverse=True)
    shares, sure = np.bincount(places.ravel(), weights), np.arange(len(distinct) if len(distinct) <= count // 2 else 0)
    wanted = np.maximum(shares / shares.sum() * count - (len(sure) > 0), 0)
    return np.random.default_rng(seed).permutation(distinct[np.r_[sure, _evenly_spaced(wanted, count - len(sure))]])


def _evenly_spaced(weights: Array, count: int) -> np.ndarray:
    """Return so many positions, each about as often as its weight says."""
    totals = np.cumsum(weights)
    return np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])


@lru_cache(maxsize=8)
def normal_nodes(count: int, p: int, by_column: bool) -> Array:
    """Return evenly spread normal points in mirrored pairs, whose covariance, or its diagonal, is exactly I."""
    from scipy.stats import qmc  # It is slow to import.

    uniform = qmc.Sobol(min(p, _MOST_SOBOL_COLUMNS), seed=0).random(count // 2)
    half = ndtri(uniform.clip(1e-6, 1 - 1e-6))[:, np.arange(p) % _MOST_SOBOL_COLUMNS]
    nodes = np.concatenate([half, -half])
    return nodes / nodes.std(axis=0) if by_column else nodes @ matrix_power(nodes.T @ nodes / count, -0.5)
