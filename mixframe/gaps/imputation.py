"""Fill the gaps of a block under a mixture, with conditional means or with draws."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array, Labels
from mixframe.data.rows.block import Block
from mixframe.data.survey.subsample import uniforms
from mixframe.data.tables.levels import codes_of
from mixframe.gaps.chart import mean_angle
from mixframe.gaps.drawing import choose_node
from mixframe.gaps.observed import method_of, rows_at_once, stack_of_one
from mixframe.numerics.patterns import Group
from mixframe.protocol.base import Component, level_shares
from mixframe.protocol.gap_method import GapMethod
from mixframe.protocol.stack import BlockStack
from mixframe.protocol.support import joint_support

_GRID_NODES = 64
"""An exact method's grids hold about as many values as this many completions would."""
_VALUES_AT_ONCE = 100_000
_STRIDE = 0xD1B54A32D192ED03


def conditional_means(components: Sequence[Component[Any]], responsibilities: Array, block: Block) -> Array:
    """Return the rows with their gaps set to the components' conditional means, weighted by `responsibilities`.

    A category gets the code of its likeliest level.
    """
    X, p = block.X, block.X.shape[1]
    clusters = [component for component in components if not component.is_noise] or components
    supports = [joint_support(clusters, j) for j in range(p)]
    angles = [j for j, support in enumerate(supports) if support.periodic]
    total, directions = np.zeros(X.shape), np.zeros((len(angles), *responsibilities.shape))
    for g, (component, shares) in enumerate(zip(components, responsibilities.T, strict=True)):
        own, mine = np.zeros(X.shape), np.flatnonzero(shares)
        own[mine] = gaps_filled(component, block.select(mine))
        total += shares[:, None] * own
        directions[..., g] = own.T[angles]
    for j, values in zip(angles, directions, strict=True):
        total[:, j] = mean_angle(supports[j], values, responsibilities)
    categories = [level_shares(component) for component in components]
    for j in set(categories[0]).intersection(*categories):
        probabilities = np.array([list(own[j].values()) for own in categories])
        gaps, codes = np.isnan(X[:, j]), codes_of(tuple(categories[0][j]))
        if len(codes) == 2:  # The mean tells which is likelier, also if that depends on covariates.
            total[gaps, j] = codes[(total[gaps, j] > codes.mean()).astype(int)]
        else:
            total[gaps, j] = codes[_likeliest(responsibilities[gaps], probabilities)]
    return np.where(np.isnan(X), total, X)


def _likeliest(responsibilities: Array, probabilities: Array) -> Labels:
    """Return each row's likeliest level, without holding a probability for every row and level."""
    parts = np.array_split(responsibilities, 1 + len(responsibilities) * probabilities.shape[1] // _VALUES_AT_ONCE)
    return np.concatenate([(part @ probabilities).argmax(axis=1) for part in parts])


def gaps_filled(component: Component[Any], block: Block, keys: np.ndarray | None = None) -> Array:
    """Return the rows with their gaps set to one component's conditional means.

    With `keys` they are drawn instead, and a row's draws depend on its key alone.
    """
    stack = stack_of_one(component)
    if isinstance(stack, BlockStack):
        return stack.filled(block, keys)
    result, method = block.X.copy(), method_of(stack, block.X.shape[1])
    for rows, group in _incomplete(block, method):
        values = method.means(group) if keys is None else method.draws(group, partial(keyed_uniforms, keys[rows], 1))
        result[rows[:, None], group.gaps.T] = values
    return result


def further_keys(keys: np.ndarray | None, count: int) -> list[Any]:
    """Return so many independent keys for the same rows, for the parts of a component."""
    return [None] * count if keys is None else list((keyed_uniforms(keys, 1, count) * 2**53).astype(np.int64).T)


def conditional_draws(
    components: Sequence[Component[Any]], responsibilities: Array, block: Block, n_draws: int, seed: int
) -> Array:
    """Return `n_draws` completions of each row: shape (n, n_draws, p). They depend on its number in the table."""
    repeated = block.select(np.repeat(np.arange(len(block.X)), n_draws))
    result = np.array(repeated.X, order="C")
    keys = ((uniforms(block.index[:, None], seed) * 2**53).astype(np.int64) + np.arange(n_draws)).ravel()
    sources = choose_node(np.repeat(responsibilities, n_draws, axis=0), keyed_uniforms(keys, 0, 1)[:, 0])
    for g, component in enumerate(components):
        result[sources == g] = gaps_filled(component, repeated.select(sources == g), keys[sources == g])
    return result.reshape(len(block.X), n_draws, -1)


def keyed_uniforms(keys: np.ndarray, first: int, count: int) -> Array:
    """Return numbers strictly between 0 and 1, of shape (n, count), that depend on each key alone."""
    values = [uniforms(keys, stream * _STRIDE) for stream in range(first, first + count)]
    return np.maximum(np.stack(values, axis=1), 2.0**-54)


def _incomplete(block: Block, method: GapMethod) -> Iterator[tuple[np.ndarray, Group]]:
    """Yield small groups of the rows that have gaps, empty ones too, with their positions."""
    X, patterns = block.X, block.patterns
    if patterns is None:
        return
    groups, first = list(patterns.groups), 0
    if len(empty := patterns.order[sum(group.n_rows for group in groups) :]):
        groups.append(Group.of(X[empty].T.copy()))
    for whole in groups:
        if not whole.n_gaps:
            first += whole.n_rows
            continue
        for group in whole.split(rows_at_once(X.shape[1], max(method.n_nodes(whole.n_gaps), _GRID_NODES))):
            yield patterns.order[first : first + group.n_rows], group
            first += group.n_rows
