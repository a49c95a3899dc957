"""The prior: a few imaginary rows for each component, which any family can fit as it fits real ones."""

from functools import lru_cache
from typing import Any

import attrs
import numpy as np
from scipy.special import ndtri

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import number
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary
from mixframe.em.e_pass import ImaginaryRows
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.shrinkage import Shapes, matrix_power
from mixframe.gaps.chart import Chart
from mixframe.mixture.batch import Batch
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import Component, footing_of, law_of
from mixframe.protocol.support import (
    REAL,
    Support,
    agreed_supports,
    central_row,
    fold_rows,
    levels_by_column,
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
        while not by_column and count < 4 * self.rows.X.shape[1]:
            count *= 2
        points = self._normal_points(clusters, count, by_column, strays)
        self._deal_levels(points)
        self._make_possible(points)
        return ImaginaryRows.of(points, weight, np.zeros(len(self.groups)))

    def _normal_points(
        self, clusters: list[int], count: int, by_column: bool, strays: list[int] | None
    ) -> dict[int, Array]:
        """Place normal points on each cluster, on the log or logit scale in bounded columns."""
        components, p = self.mixture.components, self.rows.X.shape[1]
        supports = agreed_supports([components[g] for g in clusters], p)
        chart = Chart(tuple(REAL if s.periodic or s.discrete else s for s in supports), np.zeros(p))
        opened = chart.opened(self._off_the_bounds(chart.supports).T).T
        groups = self.groups[clusters] + 1e-100 * self.groups.sum(axis=0)  # An empty cluster stands for all rows.
        views = (unwrap_rows(supports, opened, central_row(supports, opened, group)) for group in groups)
        is_plain = np.array([support == REAL for support in chart.supports])
        least = np.where(is_plain, self.data.floor.variances, 1e-10)
        shapes = Shapes.of(zip(views, groups, strict=True), least, self.data.row_weight, by_column)
        points = {}
        for k, g in enumerate(clusters):
            if strays is None or g in strays:
                own = shapes.placed(
                    k, normal_nodes(count, p, by_column), footing_of(components[g]).ample_rows, strays is not None
                )
                points[g] = fold_rows(supports, chart.closed(own.T, np.arange(p))[0].T)
        return points

    def _deal_levels(self, points: dict[int, Array]) -> None:
        """Give each column of categories the table's own frequencies, and every level at least one point."""
        for g, own in points.items():
            for j in levels_by_column(self.mixture.components[g]):
                codes, levels = np.unique(self.rows.X[:, j], return_inverse=True)
                shares = np.bincount(levels, self.groups.sum(axis=0))
                sure = np.arange(len(codes) if len(codes) <= len(own) // 2 else 0)
                wanted = np.maximum(shares / shares.sum() * len(own) - (len(sure) > 0), 0)
                dealt = _evenly_spaced(wanted, len(own) - len(sure))
                own[:, j] = np.random.default_rng(j).permutation(codes[np.concatenate([sure, dealt])])

    def _off_the_bounds(self, supports: tuple[Support, ...]) -> Array:
        """Return the rows with any value on a bound moved half a step inside, where it has a logarithm."""
        if set(supports) == {REAL}:
            return self.rows.X
        lower, upper = np.array([(support.lower, support.upper) for support in supports]).T
        margin = np.minimum(np.maximum(self.data.floor.resolution, 1e-3 * self.data.spread), (upper - lower) / 2) / 2
        return np.where(
            lower >= self.rows.X, lower + margin, np.where(upper <= self.rows.X, upper - margin, self.rows.X)
        )

    def _make_possible(self, points: dict[int, Array]) -> None:
        """Put real rows in place of points that the family cannot produce, if it has not declared its support."""
        X = np.asfortranarray(np.concatenate(list(points.values())))
        try:
            with blamed_on_start:
                joint = Batch.of([self.mixture]).evaluate(Block.of(X))[0][0]
        except StartError:
            joint = np.full((len(self.groups), len(X)), np.nan)
        for (g, own), part in zip(points.items(), np.split(joint, len(points), axis=1), strict=True):
            if (impossible := ~np.isfinite(part[g]) | np.isnan(part).any(axis=0)).any():
                real = self.order[_evenly_spaced(self.groups[g, self.order], int(impossible.sum()))]
                own[impossible] = self.rows.X[real]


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
