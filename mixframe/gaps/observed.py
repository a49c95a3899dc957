"""Evaluate any stack on a block with gaps, group by group."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.components.noise import Boxed, Noise
from mixframe.data.rows import add_up
from mixframe.gaps.any_family import Explored
from mixframe.gaps.method import in_parts
from mixframe.kit.rotated.rotated_component import Rotated
from mixframe.kit.rotated.rotated_gaps import Turned, Upright
from mixframe.kit.scale.scale_component import ScaleComponent
from mixframe.kit.scale.scale_gaps import Scaled
from mixframe.kit.vectorized import VectorizedComponent, WideStack
from mixframe.numerics.patterns import Group, Patterns
from mixframe.protocol.base import Component
from mixframe.protocol.gap_method import Evaluation, Method
from mixframe.protocol.leading_axes import objects, pick
from mixframe.protocol.stack import Looped, Stack, stack_of

_VALUES_AT_ONCE = 100_000
"""The most values in the completions of some rows under one component."""
_HELD_VALUES = 4_000_000
"""Beyond this, the work on a group is not held for its statistics, but done again."""


def method_of(component: Component[Any], p: int) -> Method:
    """Return the way in which one component deals with gaps."""
    stack = stack_of([[component]])
    return _own_method(_unlooped(stack) or stack) or Explored(stack, p)


def _own_method(stack: Stack) -> Method | None:
    wide = stack.wide if isinstance(stack, WideStack) else None
    if isinstance(wide, ScaleComponent):
        return Scaled(wide)
    if isinstance(wide, Rotated):
        return Upright(wide) if wide._axes_option == "columns" else Turned(wide)
    return Boxed(wide) if isinstance(wide, Noise) else None


def _unlooped(single: Stack) -> WideStack | None:
    """A subclass of a built-in family that changes only its update still has that family's density and sums."""
    member = single.members[0, 0] if isinstance(single, Looped) else None
    if isinstance(member, VectorizedComponent) and type(member).evaluate is VectorizedComponent.evaluate:
        return WideStack(member._wide)
    return None


def evaluate_observed(stack: Stack, shape: tuple[int, int], patterns: Patterns) -> Evaluation:
    """Do `Stack.evaluate` for the observed values. An empty row has density one, and adds nothing to the sums."""
    if (method := _own_method(stack)) is not None:
        return _by_groups(stack, method, shape, patterns, _HELD_VALUES)

    def evaluate(part: Any) -> Evaluation:
        single, budget = pick(stack, part), _HELD_VALUES // (shape[0] * shape[1])
        if (wide := _unlooped(single)) is None:
            return _by_groups(single, Explored(single, patterns.n_columns), (1, 1), patterns, budget)
        log_density, summarize = evaluate_observed(wide, (1, 1), patterns)
        return log_density, lambda weights: objects([pick(summarize(weights), (0, 0))], (1, 1))

    return in_parts(evaluate, shape, 1)


def rows_at_once(p: int, n_nodes: int) -> int:
    return max(_VALUES_AT_ONCE // (p * n_nodes), 1)


def _by_groups(stack: Stack, method: Method, shape: tuple[int, int], patterns: Patterns, budget: int) -> Evaluation:
    p, first = patterns.n_columns, 0
    log_density = np.zeros((*shape, len(patterns.order)))
    summarizers: list[tuple[slice, Callable[[Array], Any]]] = []
    for whole in patterns.groups:
        n_nodes = method.n_nodes(whole.n_gaps) if whole.n_gaps else 1
        for group in whole.split(rows_at_once(p, n_nodes)) if n_nodes > 1 else [whole]:
            span, first = slice(first, first + group.n_rows), first + group.n_rows
            if group.n_gaps:
                log_density[..., span], summarize = method.evaluate(group)
                budget -= shape[0] * shape[1] * group.columns.size * n_nodes
                summarizers.append((span, summarize if budget > 0 else partial(_again, method, group)))
            else:
                log_density[..., span], summarize = stack.evaluate(group.columns.T)
                summarizers.append((span, summarize))

    def summarize_all(weights: Array) -> Any:
        ordered = weights.take(patterns.order, -1)
        return add_up(summarize(np.ascontiguousarray(ordered[..., span])) for span, summarize in summarizers)

    return log_density.take(patterns.ranks, -1), summarize_all


def _again(method: Method, group: Group, weights: Array) -> Any:
    return method.evaluate(group)[1](weights)
