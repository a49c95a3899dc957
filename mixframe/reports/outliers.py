"""How much of a mixture's mass is no denser than a row, from weighted draws.

Plain draws say nothing of a probability below one in their number. So some are stretched about their component's
centre, and importance weights undo the stretching (Veach and Guibas's balance heuristic).
"""

import math
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from scipy.special import logsumexp

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.data.rows.local import LocalRows
from mixframe.gaps.observed import n_nodes
from mixframe.mixture.finite import Mixture, scorer_of
from mixframe.protocol.base import Component
from mixframe.protocol.support import REAL, Support, supports_of

_DRAWS = 160_000
_MOST_VALUES = 4_000_000
_FEWEST = 2000
_DRAWS_WITH_GAPS = 20_000
_STRETCHES = np.array([0, 0, 0, 0, 1, 2, 3, 4])
"""Draws are stretched in turn by these powers of one factor."""
_MASS_TOLERANCE = 0.05
_TIE = 1e-9


class _Draws(NamedTuple):
    X: Array
    weights: Array


class _Heights(NamedTuple):
    """Log-densities in rising order, and the mass below each, ending with 1."""

    log_densities: Array
    masses: Array

    def mass_up_to(self, log_densities: Array) -> Array:
        return self.masses[np.searchsorted(self.log_densities, log_densities + _TIE, side="right")]


@attrs.define(eq=False)
class TailProbability:
    """Maps rows to their tail probabilities. A row with gaps is compared with draws that have the same gaps."""

    mixture: Mixture
    _by_gaps: dict[bytes, _Heights] = attrs.Factory(dict)
    _by_size: dict[int, _Draws] = attrs.Factory(dict)

    @classmethod
    def of(cls, mixture: Mixture) -> Self:
        """Do the work for complete rows now, so that threads and Dask's workers need not each repeat it."""
        tails = cls(mixture)
        tails._heights(np.zeros(mixture.n_features, dtype=bool))
        tails._by_size.clear()
        return tails

    def __call__(self, block: Block) -> Array:
        X = block.X
        log_densities, result = scorer_of(self.mixture).log_density(block), np.ones(len(X))
        patterns, which = np.unique(np.isnan(X), axis=0, return_inverse=True)
        for k, gaps in enumerate(patterns):
            if not gaps.all():
                mine = which.ravel() == k
                result[mine] = self._heights(gaps).mass_up_to(log_densities[mine])
        return np.where(log_densities > -np.inf, result, 0.0)

    def _heights(self, gaps: np.ndarray) -> _Heights:
        if (key := gaps.tobytes()) not in self._by_gaps:
            size = _DRAWS_WITH_GAPS // n_nodes(self.mixture.components, int(gaps.sum())) if gaps.any() else _DRAWS
            size = max(min(size, _MOST_VALUES // len(gaps)), _FEWEST)
            if size not in self._by_size:
                self._by_size[size] = _mixture_draws(self.mixture, size)
            X, weights = self._by_size[size]
            log_densities = LocalRows(np.where(gaps, np.nan, X)).map(scorer_of(self.mixture).log_density, float)
            order = np.argsort(log_densities)
            masses = np.r_[0, np.cumsum(weights[order])]
            self._by_gaps[key] = _Heights(log_densities[order], masses / masses[-1])
        return self._by_gaps[key]


def _mixture_draws(mixture: Mixture, size: int) -> _Draws:
    rng, parts = np.random.default_rng(0), []
    for weight, component in zip(mixture.weights.tolist(), mixture.components, strict=True):
        if weight:
            X, weights = _component_draws(component, round(size * max(weight, 0.05)), rng)
            parts.append((X, weight * weights / weights.sum()))
    return _Draws(*map(np.concatenate, zip(*parts, strict=True)))


def _component_draws(component: Component[Any], n: int, rng: np.random.Generator) -> _Draws:
    X = np.asarray(component.sample(n - n % len(_STRETCHES), rng), dtype=float)
    plain, stretch = _Draws(X, np.ones(len(X))), _Stretch.of(component, X)
    if not stretch.columns.any():
        return plain
    # The radius of a draw in d dimensions varies by about 1/√(2d) of itself. Go twice that far at each step.
    step = min(math.sqrt(2 / stretch.columns.sum()), 0.6)
    powers, counts = np.unique(_STRETCHES, return_counts=True)
    with np.errstate(all="ignore"):
        try:
            X = stretch.apply(X, step * np.resize(_STRETCHES, len(X)))[0]
            proposals = [stretch.log_density(component, X, step * power) for power in powers]
        except ValueError:
            return plain
        weights = np.exp(proposals[0] - logsumexp(proposals, axis=0, b=counts[:, None] / counts.sum()))
    kept = (weights > 0) & np.isfinite(X).all(axis=1)
    # The weights average 1, unless the family has a bound or a period that it does not declare.
    return _Draws(X[kept], weights[kept]) if abs(weights[kept].sum() / len(X) - 1) < _MASS_TOLERANCE else plain


@attrs.frozen(eq=False)
class _Stretch:
    """Scales the unbounded columns about a centre, and the logarithms of the positive ones."""

    columns: np.ndarray
    logged: np.ndarray
    center: Array

    @classmethod
    def of(cls, component: Component[Any], X: Array) -> Self:
        supports = supports_of(component)
        logged = np.array([support == Support.positive() for support in supports]) & (X > 0).all(axis=0)
        real = np.array([support == REAL for support in supports]) & (np.rint(X) != X).any(axis=0)
        center = np.median(X, axis=0)
        center[logged] = np.log(center[logged])
        return cls(real | logged, logged, center)

    def apply(self, X: Array, log_factor: Any) -> tuple[Array, Array]:
        """Return the stretched rows, and the log of the Jacobian."""
        before = np.array(X)
        before[:, self.logged] = np.log(X[:, self.logged])
        after = np.where(self.columns, self.center + (before - self.center) * np.exp(log_factor)[..., None], before)
        log_jacobian = log_factor * self.columns.sum() + (after - before)[:, self.logged].sum(axis=1)
        after[:, self.logged] = np.exp(after[:, self.logged])
        return after, log_jacobian

    def log_density(self, component: Component[Any], X: Array, log_factor: float) -> Array:
        """Return the log-density of draws that were stretched by this much."""
        origins, log_jacobian = self.apply(X, np.float64(-log_factor))
        finite, values = np.isfinite(origins).all(axis=1), np.full(len(X), -np.inf)
        values[finite] = component.log_density(origins[finite]) + log_jacobian[finite]
        return np.where(np.isnan(values), -np.inf, values)
