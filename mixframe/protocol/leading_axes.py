"""Select and combine mixtures along the leading axes of a stack, or of its statistics."""

from collections.abc import Callable, Sequence
from functools import cache
from operator import itemgetter, methodcaller
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import field_values, from_fields, read_only


def objects(items: Sequence[Any], shape: tuple[int, ...]) -> np.ndarray:
    """Return an array of objects, which NumPy would look into if they were sequences."""
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


@cache
def _has_leading_axes(kind: type) -> bool:
    return issubclass(kind, np.ndarray | list) or (attrs.has(kind) and not getattr(kind, "_common_to_stack", False))


def map_arrays(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    """Apply a function to the corresponding arrays of some stacks, or of their statistics."""
    kind: type = type(first)
    if not _has_leading_axes(kind):
        return first
    if isinstance(first, np.ndarray):
        return function(first, *others)
    if isinstance(first, list):
        return [map_arrays(function, *items) for items in zip(first, *others, strict=True)]
    values, rest = field_values(first), list(map(field_values, others))
    for name, value in values.items():
        inner: type = type(value)
        if _has_leading_axes(inner):
            values[name] = read_only(map_arrays(function, value, *map(itemgetter(name), rest)))
    return from_fields(kind, values)


def pick(stacked: Any, index: Any) -> Any:
    """Index the leading axes of a stack or of its statistics. A list holds positions of mixtures."""
    return map_arrays(methodcaller("take", np.array(index), 0) if type(index) is list else itemgetter(index), stacked)


def choose(mask: np.ndarray, chosen: Any, otherwise: Any) -> Any:
    """Take each mixture from `chosen` where the mask holds, and else from `otherwise`."""
    if (count := np.count_nonzero(mask)) == mask.size:
        return chosen
    if not count:
        return otherwise

    def where(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a if a is b else np.where(mask.reshape(-1, *(1,) * (a.ndim - 1)), a, b)

    return map_arrays(where, chosen, otherwise)


def place(stacked: Any, index: Any, new: Any) -> Any:
    """Return a copy in which the mixtures at `index` are those of `new`."""

    index = np.array(index) if type(index) is list else index

    def put(array: np.ndarray, values: np.ndarray) -> np.ndarray:
        array = array.astype(np.promote_types(array.dtype, values.dtype))
        array[index] = values
        return array

    return map_arrays(put, stacked, new)


def in_parts(
    evaluate: Callable[[Any], tuple[Array, Callable[[Array], Any]]], shape: tuple[int, ...], at_once: int
) -> tuple[Array, Callable[[Array], Any]]:
    """Do `Stack.evaluate` for at most `at_once` components at a time, and join the results.

    `evaluate` gets an index into the leading axes, whose `shape` is (M, G): a pair of slices, or `...` for all.
    """
    if shape[0] * shape[1] <= at_once:
        return evaluate(...)
    n_mixtures, n_components = max(at_once // shape[1], 1), min(at_once, shape[1])
    parts = [
        (slice(m, m + n_mixtures), slice(g, g + n_components))
        for m in range(0, shape[0], n_mixtures)
        for g in range(0, shape[1], n_components)
    ]
    log_densities, summarizers = zip(*map(evaluate, parts), strict=True)

    def joined(*pieces: np.ndarray) -> np.ndarray:
        whole = np.concatenate([piece.reshape(len(piece) * piece.shape[1], *piece.shape[2:]) for piece in pieces])
        return whole.reshape(*shape, *whole.shape[1:])

    def summarize(weights: Array) -> Any:
        return map_arrays(joined, *(own(weights[part]) for own, part in zip(summarizers, parts, strict=True)))

    return joined(*log_densities), summarize
