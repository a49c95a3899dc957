"""The distribution of one or two columns of a component of any family."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.survey.column_maps import Transform
from mixframe.numerics.fourier import invert
from mixframe.protocol.base import Component, heap_shares, law_of
from mixframe.protocol.support import Support, fold_rows, supports_of
from mixframe.wrappers.common import independent_parts
from mixframe.wrappers.heaped import beside_heaps
from mixframe.wrappers.transformed import TransformedComponent

GUIDE_DRAWS = 30_000
"""Enough draws to show where the mass of a known density lies."""
_MOST_COUNTS = 10**6
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)
_CHUNK = 8192


def draws_of(component: Component[Any], n: int) -> Array:
    """Draw the same n rows every time, with angles in their declared turn."""
    return fold_rows(supports_of(component), component.sample(n, np.random.default_rng(0)))


def ample_draws(n_features: int) -> int:
    """Return the number of draws that stand in for a density that is not known."""
    return max(2 * GUIDE_DRAWS, min(300_000, 4_000_000 // n_features))


def known_margin(
    component: Component[Any], columns: list[int], draw: Callable[[int], Array]
) -> tuple[Callable[[Array], Array], Array] | None:
    """Return the density of one or two columns and draws from it, or None if only draws can estimate it.

    `draw(n)` returns n whole rows from the component.
    """
    supports = supports_of(component)
    if (exact := component.marginal(columns)) is not None:
        draws = fold_rows([supports[j] for j in columns], draws_of(exact, GUIDE_DRAWS))
        return partial(_density, exact, slice(None)), draws
    if len(columns) == component.n_features:
        return partial(_density, component, np.argsort(columns)), draw(GUIDE_DRAWS)[:, columns]
    if law_of(component).characteristic(columns, np.zeros((1, len(columns)))) is None:
        return None
    try:
        mean = law_of(component).mean()[columns]
    except ValueError:
        return None
    draws = draw(GUIDE_DRAWS)[:, columns]
    density = invert(partial(law_of(component).characteristic, columns), mean, draws)  # type: ignore[arg-type]
    return None if density is None else (density, draws)


def _density(component: Component[Any], order: Any, X: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.exp(np.minimum(np.nan_to_num(component.log_density(X[:, order]), nan=-np.inf), 700))


class Cdf(Protocol):
    def __call__(self, x: Array, /) -> Array: ...


def column_cdf(component: Component[Any], column: int) -> Cdf:
    """Return the distribution function of a column: summed or integrated from its density, or else from draws."""
    support, draw = supports_of(component)[column], partial(draws_of, component)
    if (rest := beside_heaps(component)) is not component and not support.discrete:
        shares = heap_shares(component).get(column, {})
        return partial(_with_steps, column_cdf(rest, column), shares)
    own, part = next((own, part) for own, part in independent_parts(component) if column in own)
    if isinstance(part, TransformedComponent) and part.transform.kinds[k := own.index(column)] in ("log", "logit"):
        return partial(_before_transform, column_cdf(part.base, k), part.transform.of_columns([k]))
    if known := known_margin(component, [column], draw):
        density, draws = known[0], np.sort(known[1][:, 0])
        if not support.discrete:
            return _Integral.of(density, _knots(draws, support))
        reach = 10 * (np.ptp(draws) + 10)
        if reach < _MOST_COUNTS:
            counts = np.arange(
                max(min((support.lower, *support.heaps)), draws[0] - reach), min(support.upper, draws[-1] + reach) + 1
            )
            return _Steps.of(counts, density(counts[:, None]))
    return _Steps.of(*np.unique(draw(ample_draws(component.n_features))[:, column], return_counts=True))


def _with_steps(rest: Cdf, shares: dict[float, float], x: Array) -> Array:
    steps = [share * (x >= heap) for heap, share in shares.items()]
    return (1 - sum(shares.values())) * rest(x) + sum(steps)


def _before_transform(cdf: Cdf, transform: Transform, x: Array) -> Array:
    """A logged tail can hold mass beyond any float, so it is integrated on the transformed scale."""
    z, log_jacobian = transform.forward(x[:, None])
    return np.where(np.isfinite(log_jacobian), cdf(z[:, 0]), x > 0)


@attrs.frozen(eq=False)
class _Steps:
    values: Array
    heights: Array

    @classmethod
    def of(cls, values: Array, masses: np.ndarray) -> "_Steps":
        totals = np.r_[0, np.cumsum(masses)]
        return cls(values, totals / totals[-1])

    def __call__(self, x: Array) -> Array:
        return self.heights[np.searchsorted(self.values, x, side="right")]


@attrs.frozen(eq=False)
class _Integral:
    """The mass up to each knot. From the last knot to x it is integrated on demand."""

    density: Callable[[Array], Array]
    knots: Array
    totals: Array

    @classmethod
    def of(cls, density: Callable[[Array], Array], knots: Array) -> "_Integral":
        return cls(density, knots, np.r_[0, np.cumsum(_masses(density, knots[:-1], knots[1:]))])

    def __call__(self, x: Array) -> Array:
        x = np.clip(x, self.knots[0], self.knots[-1])
        cell = np.searchsorted(self.knots, x, side="right") - 1
        totals = self.totals[cell] + _masses(self.density, self.knots[cell], x)
        return np.minimum(totals, self.totals[np.minimum(cell + 1, len(self.knots) - 1)]) / self.totals[-1]


def _masses(density: Callable[[Array], Array], left: Array, right: Array) -> Array:
    """Integrate over each interval by Gauss and Legendre's rule."""
    masses = np.zeros(len(left))
    for start in range(0, len(left), _CHUNK):
        part = slice(start, start + _CHUNK)
        half = (right[part] - left[part]) / 2
        nodes = left[part, None] + half[:, None] * (1 + _NODES)
        values = density(nodes.reshape(-1, 1)).reshape(nodes.shape)
        # A node that rounds onto a pole would claim unbounded mass.
        masses[part] = half * (np.where(values < 1e300, values, 0) @ _NODE_WEIGHTS)
    return masses


def _knots(draws: Array, support: Support) -> Array:
    """Cut the line into cells of little mass each: narrow at a peak or a bound, and ever wider in the tails."""
    steps = np.ptp(draws) * np.geomspace(1e-7, 1e25, 500)
    knots = [draws[:50], draws[::10], draws[-50:], np.linspace(draws[0], draws[-1], 500)]
    for bound, end, outwards in ((support.lower, draws[0], -1), (support.upper, draws[-1], 1)):
        knots.append(end + outwards * steps)
        if math.isfinite(bound):
            knots.append(bound + (end - bound) * np.geomspace(1e-30, 1, 200))
    return np.unique(np.clip(np.concatenate(knots), support.lower, support.upper))


def least_reaching(cdf: Cdf, q: Array) -> Array:
    """Return the least x with cdf(x) ≥ q. Bisecting on the bits of a float finds a step exactly, at any scale."""
    largest = np.array(np.finfo(float).max).view(np.int64)
    low, high = np.full(q.shape, -largest), np.full(q.shape, largest)
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        reached = cdf(_as_float(middle)) >= q
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return _as_float(high)


def _as_float(ranks: np.ndarray) -> Array:
    return np.copysign(np.abs(ranks).view(float), ranks)
