"""Evaluate any stack on a block, whose rows with gaps go group by group."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block, add_up
from mixframe.gaps.any_family import NumericalGaps
from mixframe.numerics.patterns import Group, Patterns
from mixframe.protocol.base import Component, base_stack_of
from mixframe.protocol.gap_method import Evaluation, GapMethod
from mixframe.protocol.leading_axes import in_parts, objects, pick
from mixframe.protocol.stack import BlockStack, Looped, Stack, gap_method_of, stack_of

_VALUES_AT_ONCE = 100_000
"""The most values in the completions of some rows under one component."""
_HELD_VALUES = 4_000_000
"""Beyond this, the work on a group is not held for its statistics, but done again."""


def stack_of_one(component: Component[Any]) -> Stack:
    """Return the stack that deals with one component's gaps."""
    return base_stack_of(component) or stack_of([[component]])


def method_of(stack: Stack, p: int) -> GapMethod:
    """Return the way in which a stack of one deals with gaps, if it does not take whole blocks."""
    return gap_method_of(stack) or NumericalGaps(stack, p)


def n_nodes(components: Sequence[Component[Any]], n_gaps: int) -> int:
    """Return at how many points, at most, one of the components evaluates a row with this many gaps."""
    stacks = [stack for stack in map(stack_of_one, components) if not isinstance(stack, BlockStack)]
    return max((method_of(stack, components[0].n_features).n_nodes(n_gaps) for stack in stacks), default=1)


def evaluate_observed(stack: Stack, shape: tuple[int, int], block: Block) -> Evaluation:
    """Do `Stack.evaluate` for the observed values. An empty row has density one, and adds nothing to the sums."""
    if isinstance(stack, BlockStack):
        return stack.evaluate_block(block)
    if (patterns := block.patterns) is None:
        return stack.evaluate(block.X)
    if not patterns.groups:
        return np.zeros((*shape, len(patterns.X))), lambda weights: None
    if (method := gap_method_of(stack)) is not None:
        return _by_groups(stack, method, shape, patterns, _HELD_VALUES)

    def evaluate(part: Any) -> Evaluation:
        single, budget = pick(stack, part), _HELD_VALUES // (shape[0] * shape[1])
        of_base = base_stack_of(single.components(0)[0]) if isinstance(single, Looped) else None
        if of_base is None:
            return _by_groups(single, NumericalGaps(single, patterns.n_columns), (1, 1), patterns, budget)
        log_density, summarize = evaluate_observed(of_base, (1, 1), block)
        return log_density, lambda weights: objects([pick(summarize(weights), (0, 0))], (1, 1))

    return in_parts(evaluate, shape, 1)


def rows_at_once(p: int, n_nodes: int) -> int:
    return max(_VALUES_AT_ONCE // (p * n_nodes), 1)


def _by_groups(stack: Stack, method: GapMethod, shape: tuple[int, int], patterns: Patterns, budget: int) -> Evaluation:
    p, first = patterns.n_columns, 0
    log_density = np.zeros((*shape, len(patterns.order)))
    summarizers: list[tuple[slice, Callable[[Array], Any]]] = []
    for whole in patterns.groups:
        count = method.n_nodes(whole.n_gaps) if whole.n_gaps else 1
        for group in whole.split(rows_at_once(p, count)) if count > 1 else [whole]:
            span, first = slice(first, first + group.n_rows), first + group.n_rows
            if group.n_gaps:
                log_density[..., span], summarize = method.evaluate(group)
                budget -= shape[0] * shape[1] * group.columns.size * count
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
