"""Coordinates in which a component's columns are unbounded, and a t law there that resembles it."""

import math
from collections.abc import Callable

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.gaps.proposal import GUIDE_DF
from mixframe.numerics.geometry import Ellipsoids
from mixframe.numerics.lattice import lattice_rule
from mixframe.numerics.matrices import inverse_triangular
from mixframe.numerics.softmax import node_shares
from mixframe.protocol.support import REAL, Support

_NODES = 509
_MOST_ROUNDS = 40
_SETTLED = 0.03


@attrs.frozen(eq=False)
class Chart:
    """Logs for columns with one bound, and logits for those with two. A whole number is its cell of width one.

    An angle is cut open opposite its entry in `center`.
    """

    supports: tuple[Support, ...]
    center: Array

    @classmethod
    def around(cls, supports: tuple[Support, ...], rows: Array) -> "Chart":
        center = [mean_angle(s, x, np.ones(len(x))) if s.periodic else 0 for s, x in zip(supports, rows.T, strict=True)]
        return cls(supports, np.array(center, dtype=float))

    def _bounds(self, j: int) -> tuple[float, float]:
        support = self.supports[j]
        if support.periodic:
            return self.center[j] - support.width / 2, self.center[j] + support.width / 2
        return (-math.inf, math.inf) if support.discrete else (support.lower, support.upper)

    def _special(self) -> list[int]:
        return [j for j, support in enumerate(self.supports) if support != REAL]

    def opened(self, columns: Array) -> Array:
        """Take columns (p, n) to the unbounded coordinates."""
        result = np.array(columns, order="C")
        for j in self._special():
            (lower, upper), x = self._bounds(j), columns[j]
            if self.supports[j].periodic:
                x = lower + (x - lower) % (upper - lower)
            # A value on or beyond a bound has no coordinate, and any far one will do.
            above, below = (np.log(np.where(d > 0, d, 1e-12)) for d in (x - lower, upper - x))
            if math.isfinite(lower) or math.isfinite(upper):
                result[j] = (above if math.isfinite(lower) else 0) - (below if math.isfinite(upper) else 0)
        return result

    def closed(self, values: Array, columns: np.ndarray) -> tuple[Array, Array]:
        """Take coordinates (..., k, N) in the columns (..., k) back, with the log of the Jacobian (..., N)."""
        if not (special_columns := self._special()):
            return values, np.zeros(())
        result, logs = values.copy(), np.zeros(values.shape)
        for j in special_columns:
            (lower, upper), support, mine = self._bounds(j), self.supports[j], columns == j
            z = values[mine]
            if support.discrete:
                result[mine] = np.clip(np.rint(z), support.lower, support.upper)
                logs[mine] = np.where(result[mine] == np.rint(z), 0, -np.inf)
            elif math.isfinite(upper - lower):
                result[mine] = support.fold(lower + (upper - lower) * special.expit(np.clip(z, -30, 30)))
                logs[mine] = math.log(upper - lower) + special.log_expit(z) + special.log_expit(-z)
            else:
                logs[mine] = np.clip(z if math.isfinite(lower) else -z, -300, 300)
                result[mine] = lower + np.exp(logs[mine]) if math.isfinite(lower) else upper - np.exp(logs[mine])
        return result, logs.sum(axis=-2)

    def guide_from_draws(self, draws: Array) -> Ellipsoids:
        points = self.opened(draws.T)
        location, deviations = np.median(points, axis=1), np.subtract(*np.quantile(points, [0.84, 0.16], axis=1)) / 2
        scale = np.diag(np.where(deviations > 0, deviations, points.std(axis=1) + 1e-8) ** 2)
        return _stack_of_one(*self._fit(points, np.full(len(draws), 1 / len(draws)), location, scale))

    def guide_from_density(self, log_density: Callable[[Array], Array], center: Array, spread: Array) -> Ellipsoids:
        """Close in on the mass from a rough centre and spread, by importance sampling at fixed nodes."""
        p = len(center)
        location = self.opened(center[:, None])[:, 0]
        bounded = np.array([s != REAL and not s.discrete for s in self.supports])
        scale, (nodes, log_weights) = np.diag(np.where(bounded, 1, spread) ** 2), lattice_rule(p, _NODES)
        for _ in range(_MOST_ROUNDS):
            root = np.linalg.cholesky(scale)
            points = location[:, None] + root @ nodes
            columns, log_jacobian = self.closed(points, np.arange(p))
            log_masses = log_density(columns) + log_jacobian + log_weights
            if not (log_masses > -np.inf).any():
                scale = scale * 9
                continue
            shares, tempered = _tempered(log_masses, min(10 + 5 * p, _NODES / 4))
            earlier, (location, scale) = location, self._fit(points, shares, location, scale)
            scale = scale + 1e-3 * root @ root.T
            whitener = inverse_triangular(root)
            change = np.c_[whitener @ (location - earlier), whitener @ scale @ whitener.T - np.eye(p)]
            if np.abs(change).max() < _SETTLED * p and not tempered:
                break
        return _stack_of_one(location, scale)

    def _fit(self, points: Array, shares: Array, location: Array, scale: Array) -> tuple[Array, Array]:
        """Take a few steps of EM for a t law, which far points cannot carry away."""
        cells = np.array([support.discrete / 12 for support in self.supports])
        for _ in range(4):
            white = inverse_triangular(np.linalg.cholesky(scale)) @ (points - location[:, None])
            weights = shares / (GUIDE_DF + (white * white).sum(axis=0))
            weights /= weights.sum()
            location = points @ weights
            offsets = points - location[:, None]
            scatter = (offsets * weights) @ offsets.T
            scale = scatter + np.diag(cells + 1e-10 * (scatter.diagonal() + scale.diagonal()))
        return location, scale


def mean_angle(support: Support, values: Array, shares: Array) -> Array:
    """Return the direction of the weighted mean along the last axis, within the support's turn."""
    turn = 2 * np.pi / support.width
    return support.fold(np.angle((np.exp(1j * turn * values) * shares).sum(axis=-1)) / turn)


def _stack_of_one(location: Array, scale: Array) -> Ellipsoids:
    return Ellipsoids(location[None, None], scale[None, None], None)


def _tempered(log_masses: Array, enough: float) -> tuple[Array, bool]:
    """Flatten the masses until enough nodes share them, and say whether that was needed."""
    enough = min(enough, np.count_nonzero(log_masses > -np.inf) / 2)
    for halvings in range(100):
        shares = node_shares(log_masses / 2**halvings)
        if enough * (shares @ shares) <= 1:
            break
    return shares, halvings > 0
