"""Checks of a family's stacked form."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.mixture.batch import joint_groups
from mixframe.protocol.base import Component
from mixframe.protocol.leading_axes import pick
from mixframe.protocol.stack import Stack
from mixframe.testing.subject import Subject, require

_STEPS = np.array([1.0, 0.25])
_LENGTHS = np.array([0.5, 2.0])


def stack_agrees(subject: Subject) -> None:
    """Stack two mixtures of three components. Each must fare as it does alone, and as by the single methods."""
    kind, X = type(subject.trio[0]), np.asfortranarray(subject.X)
    weights = np.array([subject.trio_weights, subject.trio_weights[[2, 0, 1]] ** 2])
    mixtures = [subject.trio, subject.improved(subject.starts(weights[1]), weights[1])]
    weights = np.sqrt(weights)  # With those that they were fitted to, the components might not move.
    if len(joint_groups([*mixtures[0], *mixtures[1]])) > 1 or (stack := kind.as_stack(mixtures)) is None:
        return
    require(isinstance(stack, Stack), f"as_stack must return a kit.Stack or None; got {type(stack).__name__}.")

    def same(first: Sequence[Component[Any]], second: Sequence[Component[Any]]) -> bool:
        return len(first) == len(second) and all(map(subject.same, first, second))

    log_densities, stats = _evaluated(stack, X, weights)
    new = stack.m_step(stats, _STEPS)
    leap = new.extrapolate(stack, _LENGTHS)
    for m, components in enumerate(mixtures):
        require(same(stack.components(m), components), f"components({m}) differs from the mixture that was stacked.")
        own, alone = slice(m, m + 1), kind.as_stack([components])
        assert alone is not None, "as_stack gives a stack for two mixtures, but None for one."
        own_densities, own_stats = _evaluated(alone, X, weights[own])
        own_new = alone.m_step(own_stats, _STEPS[own])
        require(
            np.allclose(own_densities[0], log_densities[m])
            and same(own_new.components(0), new.components(m))
            and same(own_new.extrapolate(alone, _LENGTHS[own]).components(0), leap.components(m)),
            "a mixture's result depends on the other mixtures in its stack. Pool over the components' axis only.",
        )
        require(
            same(pick(stack, [m]).m_step(pick(stats, [m]), _STEPS[own]).components(0), new.components(m)),
            "a mixture cannot be selected by indexing. Give every array of the stack and of its statistics the "
            "leading axes (M, G).",
        )
        require(
            np.allclose(log_densities[m], [component.log_density(X) for component in components]),
            "the stack's evaluate gives other values than log_density.",
        )
        expected = kind.joint_m_step(components, subject.statistics(components, weights[m]), float(_STEPS[m]))
        require(same(new.components(m), expected), "the stack's update differs from e_step_stats and joint_m_step.")
        if not components[0].n_shared_parameters:
            # A leap of shared parameters may be limited or tied across the mixture.
            leaps = [now.extrapolate(before, _LENGTHS[m]) for now, before in zip(expected, components, strict=True)]
            require(same(leap.components(m), leaps), "the stack's extrapolate differs from the components'.")

    cut = len(X) // 3
    parts = _evaluated(stack, X[:cut], weights[..., :cut])[1] + _evaluated(stack, X[cut:], weights[..., cut:])[1]
    require(
        same(stack.m_step(parts, _STEPS).components(0), new.components(0)),
        "the stack's statistics of two sets of rows do not add up to those of both.",
    )


def _evaluated(stack: Stack, X: Array, weights: Array) -> tuple[Array, Any]:
    """Evaluate as EM does, which overwrites the log-densities before it asks for the statistics."""
    log_densities, summarize = stack.evaluate(X)
    shape = np.shape(log_densities)
    require(shape == weights.shape, f"the stack's evaluate gave shape {shape}, not (M, G, n) = {weights.shape}.")
    kept = log_densities.copy()
    log_densities[...] = weights
    return kept, summarize(log_densities)
