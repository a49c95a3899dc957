"""Rules for when EM should stop."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, Protocol

import attrs

from mixframe.basics.arguments import choice, number, whole_number
from mixframe.em.leaps import FIRST_LEAP


class Convergence(Protocol):
    """A stopping rule. It keeps no state, because starts share it."""

    def __call__(self, trace: Sequence[float], total_weight: float, /) -> bool:
        """Say whether to stop, given the log-likelihoods so far, from the start's on, and the row count."""
        ...


def _tolerance(value: float | None) -> float | None:
    return None if value is None else number(value, "tol")


def _patience(value: int) -> int:
    return whole_number(value, "patience")


@lru_cache(maxsize=8)
def _or_default(tol: float | None, total_weight: float) -> float:
    return min(max(1e-3, 1e-7 * total_weight), 1e-5 * total_weight) if tol is None else tol


@attrs.frozen
class Aitken:
    """Stop when the extrapolated gain still to come is small.

    With gains d_k and the rate r = d_k / d_(k−1), the test is d_k / (1 − r) < tol. A rate outside
    [0, 1) fails it, and a gain of zero stops at once. From iteration 50, where EM may leap and the
    rate misleads, the last sixth of the iterations must also have gained less than 4 × tol.
    For a component with a hard edge, a fit asks that of the last 100.

    Parameters
    ----------
    tol : float, optional
        In units of total log-likelihood. By default 0.001, held between 1e-7 and 1e-5 per row.
    patience : int, default 3
        How many iterations in a row must pass: one short, backtracked step can pass by accident.
    """

    tol: float | None = attrs.field(default=None, converter=_tolerance)
    patience: int = attrs.field(default=3, converter=_patience)

    def __call__(self, trace: Sequence[float], total_weight: float, /) -> bool:
        tol = _or_default(self.tol, total_weight)
        if len(trace) < 2 or trace[-1] - trace[-2] > tol:
            return False
        if trace[-1] <= trace[-2]:
            return True
        if len(trace) > FIRST_LEAP and not is_level(self, trace, total_weight, len(trace) // 6):
            return False
        gains = [b - a for a, b in pairwise(trace[-self.patience - 2 :])]
        return len(gains) > self.patience and all(
            0 <= gain < before and gain < tol * (1 - gain / before) for before, gain in pairwise(gains)
        )


def is_level(rule: Aitken, trace: Sequence[float], total_weight: float, n_iter: int) -> bool:
    """Say whether the last so many iterations have gained next to nothing."""
    return trace[-1] - trace[max(len(trace) - 1 - n_iter, 0)] <= 4 * _or_default(rule.tol, total_weight)


@attrs.frozen
class GainThreshold:
    """Stop when an iteration gains little.

    Parameters
    ----------
    tol : float, optional
        In units of total log-likelihood, with the same default as `Aitken`.
    patience : int, default 1
        How many iterations in a row must gain less than `tol`.
    """

    tol: float | None = attrs.field(default=None, converter=_tolerance)
    patience: int = attrs.field(default=1, converter=_patience)

    def __call__(self, trace: Sequence[float], total_weight: float, /) -> bool:
        tol = _or_default(self.tol, total_weight)
        gains = [b - a for a, b in pairwise(trace[-self.patience - 1 :])]
        return len(gains) == self.patience and all(gain < tol or gain <= 0 for gain in gains)


_RULES: dict[str, Convergence] = {"aitken": Aitken(), "gain": GainThreshold()}


def convergence_rule(rule: Any) -> Convergence | None:
    if isinstance(rule, type):
        raise ValueError(f"convergence must be a rule, not its class: pass {rule.__name__}().")
    return rule if rule is None or callable(rule) else _RULES[choice(rule, "convergence rule", _RULES)]
