"""Evaluate any stack on a block with gaps, group by group."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import add_up
from mixframe.gaps.any_family import NumericalGaps
from mixframe.numerics.patterns import Group, Patterns
from mixframe.protocol.base import Component
from mixframe.protocol.gap_method import Evaluation, GapMethod
from mixframe.protocol.leading_axes import in_parts, objects, pick
from mixframe.protocol.stack import Looped, Stack, stack_of

_VALUES_AT_ONCE = 100_000
"""The most values in the completions of some rows under one component."""
_HELD_VALUES = 4_000_000
"""Beyond this, the work on a group is not held for its statistics, but done again."""


def method_of(component: Component[Any], p: int) -> GapMethod:
    """Return the way in which one component deals with gaps."""
    stack = component._as_base_stack() or stack_of([[component]])
    return stack._gap_method() or NumericalGaps(stack, p)


def evaluate_observed(stack: Stack, shape: tuple[int, int], patterns: Patterns) -> Evaluation:
    """Do `Stack.evaluate` for the observed values. An empty row has density one, and adds nothing to the sums."""
    if not patterns.groups:
        return np.zeros((*shape, len(patterns.X))), lambda weights: None
    if (method := stack._gap_method()) is not None:
        return method.evaluate_block(patterns) or _by_groups(stack, method, shape, patterns, _HELD_VALUES)

    def evaluate(part: Any) -> Evaluation:
        single, budget = pick(stack, part), _HELD_VALUES // (shape[0] * shape[1])
        of_base = single.components(0)[0]._as_base_stack() if isinstance(single, Looped) else None
        if of_base is None:
            return _by_groups(single, NumericalGaps(single, patterns.n_columns), (1, 1), patterns, budget)
        log_density, summarize = evaluate_observed(of_base, (1, 1), patterns)
        return log_density, lambda weights: objects([pick(summarize(weights), (0, 0))], (1, 1))

    return in_parts(evaluate, shape, 1)


def rows_at_once(p: int, n_nodes: int) -> int:
    return max(_VALUES_AT_ONCE // (p * n_nodes), 1)


def _by_groups(stack: Stack, method: GapMethod, shape: tuple[int, int], patterns: Patterns, budget: int) -> Evaluation:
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
                summarizers.append((span, summarize if budget > 0 else partial(_evaluate_again, method, group)))
            else:
                log_density[..., span], summarize = stack.evaluate(group.columns.T)
                summarizers.append((span, summarize))

    def summarize_all(weights: Array) -> Any:
        ordered = weights.take(patterns.order, -1)
        return add_up(summarize(np.ascontiguousarray(ordered[..., span])) for span, summarize in summarizers)

    # As for complete rows, one so far out that its terms overflow has no density.
    return np.fmax(log_density.take(patterns.ranks, -1), -np.inf), summarize_all


def _evaluate_again(method: GapMethod, group: Group, weights: Array) -> Any:
    return method.evaluate(group)[1](weights)
