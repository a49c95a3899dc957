"""Gaps under a family of which only the required members are known."""

from functools import cached_property, lru_cache, partial
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.survey.floors import Floor
from mixframe.gaps.chart import Chart, mean_angle
from mixframe.gaps.proposal import Proposal, completed
from mixframe.gaps.quadrature import Nodes, Quadrature
from mixframe.numerics.geometry import Ellipsoids
from mixframe.numerics.lattice import lattice_rule, lattice_size
from mixframe.numerics.patterns import Group
from mixframe.protocol.base import Component
from mixframe.protocol.gap_method import Evaluation
from mixframe.protocol.stack import Stack, checked_log_density
from mixframe.protocol.support import supports_of

_GUIDE_DRAWS = 1000
_SIZES = {1: 61, 2: 307, 3: 613}
_LARGEST = 1021
_MOST_TERMS = 2003
"""Gaps in whole numbers are summed over if they have no more likely values than this, and else get so many nodes."""
_NEGLIGIBLE = 1e-14


@attrs.frozen(eq=False, slots=False)
class NumericalGaps(Quadrature):
    """Integrates the gaps of one component on p columns, at nodes placed by its samples or by its density.

    If the family defines `marginal`, the density of the observed values is exact, and only the statistics and
    the filled values need the nodes.
    """

    stack: Stack
    p: int

    @cached_property
    def _component(self) -> Component[Any]:
        return self.stack.components(0)[0]

    @cached_property
    def _discrete(self) -> np.ndarray:
        return np.array([support.discrete for support in supports_of(self._component, self.p)])

    @cached_property
    def _guide(self) -> tuple[Chart, Ellipsoids]:
        return _guide_of(_ByIdentity(self._component), self.p)

    def _log_density(self, columns: Array) -> Array:
        return _log_density(self._component, columns)

    def n_nodes(self, k: int) -> int:
        return _MOST_TERMS if self._discrete.any() else 2 * lattice_size(k)

    def evaluate(self, group: Group) -> Evaluation:
        if (exact := self._marginal_log_density(group)) is None:
            return super().evaluate(group)
        return exact[None, None], lambda weights: Quadrature.evaluate(self, group)[1](weights)

    def _marginal_log_density(self, group: Group) -> Array | None:
        # A `marginal` that was inherited from above the density is that of another law.
        owner = next(kind for kind in type(self._component).__mro__ if {"marginal", "log_density"} & set(vars(kind)))
        if "marginal" not in vars(owner):
            return None
        values = np.empty(group.n_rows)
        for first, end in zip(group.firsts.tolist(), [*group.firsts[1:].tolist(), group.n_rows], strict=True):
            seen = np.flatnonzero(group.observed[:, first])
            if not len(seen) or (marginal := self._component.marginal(seen.tolist())) is None:
                return None
            own = marginal.evaluate(group.columns[seen, first:end].T)[0]
            values[first:end] = checked_log_density(marginal, own, end - first)
        return values

    def nodes(self, group: Group, rule: tuple[Array, Array] | None = None) -> Nodes:
        counted = self._counted(group)
        if counted.all():
            values, log_weights = self._terms(group, counted)
        else:
            values, log_weights = self._lattice(group, rule)
            if counted.any():
                terms, log_ones = self._terms(group, counted)
                size = max(terms.shape[-1], values.shape[-1])
                values, log_weights = _padded(values, log_weights, size)
                values[counted], log_weights[counted] = _padded(terms, log_ones, size)
        columns, live = completed(group, values), log_weights.ravel() > -np.inf
        log_masses = log_weights.flatten()
        log_masses[live] += self._log_density(columns if live.all() else columns.compress(live, axis=1))
        summarize = partial(self._summarize, columns)
        return Nodes(values[None, None], log_masses.reshape(1, 1, *log_weights.shape), summarize)

    def _summarize(self, columns: Array, weights: Array) -> Any:
        kept = weights[0, 0] >= _NEGLIGIBLE * weights.max()
        if not weights.any():
            # The family needs some row that it can produce, to give sums of zero.
            kept = np.arange(len(kept)) == self._log_density(columns).argmax()
        return self.stack.evaluate(columns.compress(kept, axis=1).T)[1](weights[..., kept])

    def _lattice(self, group: Group, rule: tuple[Array, Array] | None) -> tuple[Array, Array]:
        (chart, guide), k, gaps = self._guide, group.n_gaps, group.gaps.T

        def log_density(points: Array) -> Array:
            values, log_jacobian = chart.closed(points[0, 0], gaps)
            return self._log_density(completed(group, values)).reshape(1, 1, group.n_rows, -1) + log_jacobian

        proposal = Proposal.given(guide, attrs.evolve(group, columns=chart.opened(group.columns) * group.observed))
        proposal = proposal.refined(*lattice_rule(k, lattice_size(k)), log_density)
        # Steps between whole numbers need more nodes than a smooth density.
        size = (
            _MOST_TERMS if self._discrete.any() and k > 1 else _SIZES.get(k, _LARGEST) * (1 + 7 * self._discrete.any())
        )
        points, log_weights = proposal.place(*rule or lattice_rule(k, int(size)))
        values, log_jacobian = chart.closed(points[0, 0], gaps)
        return values, log_weights[0, 0] + log_jacobian

    @cached_property
    def _windows(self) -> tuple[Array, Array]:
        """The first likely value of each column of whole numbers, and the count of such values."""
        chart, guide = self._guide
        middle, reach = guide.location[0, 0], 14 * np.sqrt(guide.scale[0, 0].diagonal()) + 8
        lower, upper = np.array([(support.lower, support.upper) for support in chart.supports]).T
        first, last = np.maximum(np.floor(middle - reach), lower), np.minimum(np.ceil(middle + reach), upper)
        return first, np.where(self._discrete, np.maximum(last - first, 0) + 1, np.inf)

    def _counted(self, group: Group) -> np.ndarray:
        """Mark the rows whose gaps can be summed over."""
        if not self._discrete.any():
            return np.zeros(group.n_rows, dtype=bool)
        return np.log(self._windows[1][group.gaps]).sum(axis=0) <= np.log(_MOST_TERMS)

    def _terms(self, group: Group, counted: np.ndarray) -> tuple[Array, Array]:
        """Return every likely combination of whole numbers for the gaps of the marked rows, with log weights."""
        firsts, counts = (values[group.gaps.T[counted]][..., None] for values in self._windows)
        totals = np.cumprod(counts, axis=1)
        terms = np.arange(totals.max())
        return firsts + terms // (totals / counts) % counts, np.where(terms < totals[:, -1], 0, -np.inf)

    def _average(self, group: Group, values: Array, shares: Array) -> Array:
        means = super()._average(group, values, shares)
        for j, support in enumerate(self._guide[0].supports):
            if support.periodic:
                mine = np.equal(group.gaps.T, j)
                means[mine] = mean_angle(support, values[mine], shares[mine.any(axis=1)])
        return means


class _ByIdentity:
    """A key that knows a component by its identity: its arrays cannot be hashed."""

    def __init__(self, component: Component[Any]) -> None:
        self.component = component

    def __hash__(self) -> int:
        return id(self.component)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.component is self.component


@lru_cache(maxsize=16)
def _guide_of(key: _ByIdentity, p: int) -> tuple[Chart, Ellipsoids]:
    """Find a component's mass once, for all the blocks of a pass, and for all passes if the component is known."""
    component, supports = key.component, supports_of(key.component, p)
    if (known := _fitted_center_and_spread(component, p)) is not None:
        chart = Chart.around(supports, known[0][None])
        return chart, chart.guide_from_density(partial(_log_density, component), *known)
    draws = component.sample(max(_GUIDE_DRAWS, 20 * p), np.random.default_rng(0))
    chart = Chart.around(supports, draws)
    return chart, chart.guide_from_draws(draws)


def _log_density(component: Component[Any], columns: Array) -> Array:
    with np.errstate(all="ignore"):
        values = checked_log_density(component, component.evaluate(columns.T)[0], columns.shape[1])
    # Nodes can fall outside a support that the family has not declared.
    return np.where(np.isnan(values), -np.inf, values)


def _fitted_center_and_spread(component: Component[Any], p: int) -> tuple[Array, Array] | None:
    """Return the centre and spread that a fit has left on a density-only family, whose samples are slow and rough."""
    floor, center = getattr(component, "floor", None), getattr(component, "rows_mean", None)
    known = isinstance(floor, Floor) and isinstance(center, np.ndarray) and center.shape == floor.spread.shape == (p,)
    return (center, floor.spread) if known else None  # type: ignore[return-value, union-attr]


def _padded(values: Array, log_weights: Array, size: int) -> tuple[Array, Array]:
    """Add nodes without weight."""
    extra = [(0, 0), (0, size - values.shape[-1])]
    return np.pad(values, [(0, 0), *extra], mode="edge"), np.pad(log_weights, extra, constant_values=-np.inf)
