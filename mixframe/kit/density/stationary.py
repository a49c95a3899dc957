"""Move a start off a point where some change of the parameters has no effect to first order.

At zero skew, for example, a skew-normal's shape acts just like its location. Scoring then cannot tell
which way to go, so both ways are tried, each with the other parameters refitted.
"""

from typing import Any, TypeAlias

import numpy as np

from mixframe.basics.aliases import Array

Density: TypeAlias = Any
"""A `DensityComponent`. That class imports this file, and so cannot be named here."""

_NO_SCORE = 1e-5
_DEPENDENT = 1e-9
_EFFECTS = (0.5, 0.1)
"""How far to move, as the root mean square change of the log-density."""
_MOST_STEPS = 8
_GAIN = 1e-6
"""The least gain per row that counts."""


def off_stationary_point(start: Density, X: Array, weights: Array, nearby: Array) -> Density:
    """Return a likelier component if the start is such a point, and else the start.

    `nearby` are distinct rows near X. They tell a dependence in the family from one that is due to
    few or tied rows.
    """
    with np.errstate(all="ignore"):
        usable = (weights > 0) & np.isfinite(start._supported_log_density(X))
        if not usable.any():
            return start
        X, shares = X[usable], weights[usable] / weights[usable].sum()
        outer = start._score_stats(X, shares).outer
        if not _idle_directions(outer):
            return start
        idle = _idle_directions(outer + start._score_stats(nearby, np.full(len(nearby), 1 / len(nearby))).outer)
        if not idle:
            return start
        others = np.array([k not in idle for k in range(len(outer))])
        level, best = _refitted(start, X, shares, others)
        result = start
        for direction in idle.values():
            for effect in _EFFECTS:
                probes = [_probe(best, sign * direction, effect, X, shares) for sign in (1, -1)]
                fits = [_refitted(probe, X, shares, others) for probe in probes if probe is not None]
                reached, candidate = max(fits, key=lambda fit: round(fit[0] / _GAIN), default=(level, best))
                if reached > level + _GAIN:
                    level, best, result = reached, candidate, candidate
                    break
    return result


def _idle_directions(outer: Array) -> dict[int, Array]:
    """For each coordinate whose score the earlier ones explain, return the direction in which they cancel."""
    sizes = np.sqrt(np.diag(outer))
    silent = sizes < _NO_SCORE
    sizes = np.where(silent, 1, sizes)
    residual, directions = outer / np.outer(sizes, sizes), np.eye(len(outer))
    idle = {}
    for k in range(len(outer)):
        if silent[k] or residual[k, k] < _DEPENDENT:
            idle[k] = (np.eye(len(outer))[k] if silent[k] else directions[k]) / sizes
        else:
            slopes = residual[k + 1 :, k] / residual[k, k]
            directions[k + 1 :] -= np.outer(slopes, directions[k])
            residual[k + 1 :] -= np.outer(slopes, residual[k])
    return idle


def _probe(component: Density, direction: Array, effect: float, X: Array, shares: Array) -> Density | None:
    """Go along a direction until the density changes by about `effect`, whatever the parameters' units."""
    before, last = component.log_density(X), None
    for length in np.sqrt(2) ** np.arange(-20, 50):
        try:
            moved = component._moved(length * direction)
            change = np.sqrt(shares @ (moved.log_density(X) - before) ** 2)
        except (ArithmeticError, ValueError):
            return None  # A parameter with no effect has been taken beyond what the density can compute.
        if not change < effect:
            return last
        last = moved
    return None


def _refitted(component: Density, X: Array, shares: Array, free: np.ndarray) -> tuple[float, Density]:
    """Take a few scoring steps in the `free` coordinates. Return the mean log-density, and the component."""
    level = float(shares @ component.log_density(X))
    for _ in range(_MOST_STEPS if free.any() else 0):
        change, before = component._newton_step(component._score_stats(X, shares), free), level
        for step in (1, 0.3, 0.1):
            moved = component._moved(step * change)
            if level < (reached := float(shares @ moved.log_density(X))) < np.inf:
                level, component = reached, moved
                break
        if level < before + _GAIN:
            break
    return level, component
