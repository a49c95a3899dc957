"""Sample any density with Goodman and Weare's (2010) ensemble of Markov chains."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.protocol.support import Support, UndeclaredSupportError, fold_rows

_MOST_CHAINS = 5000
_JITTER = 1e-3
_JUMP = 1e-3
"""A log-density that changes by this much between neighbouring floats is not continuous there."""


@attrs.frozen(eq=False)
class Target:
    """A law to sample. Its `log_density` must give −inf outside the supports."""

    name: str
    log_density: Callable[[Array], Array]
    supports: Sequence[Support]

    def at(self, X: Array) -> Array:
        values = self.log_density(X)
        return np.where(values < np.inf, values, -np.inf)

    def refusal(self, reason: str, support: str, row: Array) -> UndeclaredSupportError:
        error = UndeclaredSupportError(
            f"Cannot sample {self.name}: {reason}. Declare its support, as in "
            f"`column_support = kit.Support.{support}`, or define its `sample`."
        )
        error.row = row
        return error


def ensemble_sample(target: Target, guesses: Array, spread: Array, n: int, rng: np.random.Generator) -> Array:
    """Draw n rows, starting around the likeliest of `guesses`. The moves adapt to any scale and shape.

    The chains are continuous: a whole number is the cell around it, and an angle keeps to one turn.
    """
    p, supports = len(spread), target.supports
    discrete = np.array([support.discrete for support in supports])
    half_turn = np.array([support.width / 2 if support.periodic else np.inf for support in supports])
    half = min(max(n, 200, 8 * p), _MOST_CHAINS) // 2 + 1

    def log_density(points: Array) -> Array:
        values = target.at(np.where(discrete, np.rint(points), points) if discrete.any() else points)
        if np.isfinite(half_turn).any():
            values[(np.abs(points - start) > half_turn).any(axis=1)] = -np.inf
        return values

    with np.errstate(all="ignore"):
        guesses = fold_rows(supports, np.concatenate([guesses, np.rint(guesses)]))
        start = guesses[target.at(guesses).argmax()]
        _require_declared(target, start, np.maximum(spread, np.abs(guesses).max(axis=0)))
        jitter = np.where(discrete, 0.25, _JITTER * np.minimum(spread, half_turn))
        rows = start + jitter * rng.standard_normal((2 * half, p))
        # With the columns contiguous, a density's sums over them are several times as fast.
        points = np.asfortranarray(np.where(discrete | np.isfinite(half_turn), rows, fold_rows(supports, rows)))
        values, sides = log_density(points), (slice(half), slice(half, None))
        draws: list[Array] = []
        while not draws or len(draws) * 2 * half < n:
            for sweep in range(2 * (10 * (p + 1) if draws else 100 * (p + 3))):
                own, other = sides[sweep % 2], sides[1 - sweep % 2]
                partners = points[other].T.take(rng.integers(half, size=half), axis=1)
                stretch = (1 + rng.random(half)) ** 2 / 2
                proposed = partners + stretch * (points[own].T - partners)
                new = log_density(proposed.T)
                accept = (p - 1) * np.log(stretch) + new - values[own] > -rng.standard_exponential(half)
                points[own] = np.where(accept, proposed, points[own].T).T
                values[own] = np.where(accept, new, values[own])
                if sweep == 10 * p and not draws:
                    _rescue(points, values, rng)
            if not np.isfinite(values).all():
                raise target.refusal("no rows were found at which its density is above zero", "interval(0, 1)", start)
            draws.append(points.copy())
        _require_no_point_mass(target, start, np.concatenate([draws[0], guesses]))
    return fold_rows(supports, np.concatenate(draws)[:n])


def _rescue(points: Array, values: Array, rng: np.random.Generator) -> None:
    """Restart the chains that are still outside the support from those that are inside."""
    lost = ~np.isfinite(values)
    if lost.any() and not lost.all():
        donors = rng.integers(np.sum(~lost), size=lost.sum())
        points[lost], values[lost] = points[~lost][donors], values[~lost][donors]


def _require_declared(target: Target, start: Array, sizes: Array) -> None:
    """Refuse a column that is taken for continuous and evidently is not, or whose density never dies away."""
    scattered = 1 + np.random.default_rng(0).random(1024)

    def along(j: int, values: Array) -> Array:
        rows = np.tile(start, (len(values), 1))
        rows[:, j] = values
        return target.at(rows)

    for j, support in enumerate(target.supports):
        if support.discrete or support.periodic:
            continue
        possible = np.isfinite(along(j, np.rint(start[j]) + np.array([0, -0.5, -1e-6, 1e-6, 0.5])))
        isolated = possible[0] and not possible[1:].any() and abs(start[j]) < 1e9
        # A factorial written as a gamma function has its poles at the negative whole numbers.
        poles = np.isfinite(along(j, np.array([-1, -1.5, -2, -2.5]))).tolist() == [False, True, False, True]
        if isolated or poles:
            raise target.refusal(f"column {j} seems to take only whole numbers", "whole()", start)
        peaks = np.array([along(j, start[j] + reach * sizes[j] * scattered).max() for reach in (1e6, 1e9, 1e12)])
        if np.ptp(peaks) < 2:
            reason = f"its density does not die away along column {j}, as if that were an angle"
            raise target.refusal(reason, "angle()", start)


def _require_no_point_mass(target: Target, start: Array, near: Array) -> None:
    """Refuse a density that jumps at a single value, which no chain would ever hit. `near` are rows of the law."""
    for j, support in enumerate(target.supports):
        if support.discrete:
            continue
        round_values = np.concatenate([near[:, j].round(digits) for digits in (0, 1, 2)])
        values = np.unique(np.r_[0, support.lower, support.upper, -1, 1, round_values])
        values = values[support.contains(values)]
        nudges = np.maximum(4 * np.spacing(np.abs(values)), 1e-300)
        rows = np.tile(start, (3 * len(values), 1))
        rows[:, j] = np.concatenate([values, values - nudges, values + nudges])
        at, below, above = target.at(rows).reshape(3, -1)
        is_mass = np.isfinite(at) & (np.abs(at - below) > _JUMP) & (np.abs(at - above) > _JUMP)
        if is_mass.any():
            error = UndeclaredSupportError(
                f"Cannot sample {target.name}: its density jumps at the single value {values[is_mass][0]:g} in column "
                f"{j}, which is a point mass. Leave that value out of the family, and give it a share of its own with "
                "mixframe.Heaped."
            )
            error.row = start
            raise error
