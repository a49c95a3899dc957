"""Count parameters as the independent ways in which M-steps can change the density."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.protocol.base import Component
from mixframe.testing.subject import Subject, require, updated_together

_NUDGE = 1e-4
_ROUNDING = 1e-11
_SPARE = 3
"""The count is known once there are this many more trials than directions."""


def n_parameters_is_right(subject: Subject) -> None:
    claimed, weights = subject.component.n_parameters, np.ones((1, len(subject.X)))
    found = freedom(subject, [subject.component], weights, claimed)
    if found <= claimed:
        # A fit can drift to a limit of the family where a parameter has no effect, so look early in it too.
        found = max(found, freedom(subject, [subject.fit(subject.X, 1)], weights, claimed, thorough=found < claimed))
    require(
        found == claimed,
        f"n_parameters is {claimed} for {subject.X.shape[1]} columns, but m_step can change the density in {found} "
        "independent ways. Count each free parameter once: a symmetric matrix has p(p + 1)/2.",
    )


def freedom(
    subject: Subject, components: Sequence[Component[Any]], weights: Array, expected: int, *, thorough: bool = True
) -> int:
    """Count the free parameters of components that are updated together, each with its row of weights.

    An M-step may move only some parameters at a time, so it is followed for two steps. If that
    finds too few, try one step, which kinks cannot disturb, and then enough for each parameter to have a turn.
    """
    found = 0
    for depth in (2, 1, min(2 * components[0].n_parameters + 2, 40)) if thorough else (1,):
        found = max(found, _rank(subject, components, weights, expected, depth))
        if found >= expected:
            break
    return found


def _rank(subject: Subject, components: Sequence[Component[Any]], weights: Array, expected: int, depth: int) -> int:
    """Count the directions in which small changes of the weights, over `depth` steps, move the log-densities."""
    X, rng = subject.X, subject.rng(9)

    def log_densities(nudges: Array) -> Array:
        current = components
        for nudge in nudges:
            stats = [c.e_step_stats(X, w) for c, w in zip(current, weights * (1 + nudge), strict=True)]
            current = updated_together(current, stats, 1.0)
        return np.concatenate([component.log_density(X) for component in current])

    middle = log_densities(np.zeros(depth))
    changes: list[Array] = []
    smooth, found = np.ones(len(middle), dtype=bool), expected
    for _ in range(2 * expected + len(components) * X.shape[1] ** 2 + 10):
        nudges = _NUDGE * rng.standard_normal((depth, *weights.shape))
        up, down = log_densities(nudges), log_densities(-nudges)
        bent = np.abs(up + down - 2 * middle) > max(0.01 * np.median(np.abs(up - down)), _ROUNDING)
        if bent.mean() < 0.1:
            smooth &= ~bent  # A row on a kink of the density would pass for a parameter.
        elif depth > 1:
            continue  # A kink has thrown the two paths apart, and their difference is no tangent.
        changes.append(up - down)
        if len(changes) >= found + _SPARE:
            found = _independent(changes, smooth)
            if len(changes) >= found + _SPARE:
                break
    return _independent(changes, smooth) if changes else 0


def _independent(changes: list[Array], rows: np.ndarray) -> int:
    sizes = np.linalg.svd(np.transpose(changes)[rows], compute_uv=False)
    return int(np.sum(sizes > max(1e-6 * sizes.max(initial=0), _ROUNDING)))
