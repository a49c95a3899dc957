"""The optional part of the protocol that evaluates and updates like components together."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.protocol.gap_method import Evaluation, GapMethod
from mixframe.protocol.leading_axes import objects, pick, place

Member: TypeAlias = Any
"""A `Component`. That class imports this file, and so cannot be named here."""


class Stack(ABC):
    """G like components from each of M mixtures, so that they share the cost of each NumPy call.

    A subclass is a frozen attrs class, and `Component.as_stack` builds it. Every array in it, and
    in its statistics, has the leading axes (M, G): EM selects among mixtures by indexing them, and
    takes entry [m, g] of the statistics for those of one component.
    """

    @abstractmethod
    def evaluate(self, X: Array) -> tuple[Array, Callable[[Array], Any]]:
        """Return a new (M, G, n) array of log-densities, and a function from such weights to statistics."""

    @abstractmethod
    def m_step(self, stats: Any, steps: Array) -> Self:
        """Do `joint_m_step` in each mixture, with its own entry of `steps`."""

    @abstractmethod
    def components(self, m: int) -> Sequence[Member]:
        """Return the G components of one mixture."""

    def extrapolate(self, earlier: Self, lengths: Array) -> "Stack":
        """Do `Component.extrapolate` in each mixture, with its own length, and `tie`. `self` means no leap."""
        rows, moved = [], False
        for m, length in enumerate(lengths.tolist()):
            current = self.components(m)
            pairs = zip(current, earlier.components(m), strict=True)
            rows.append([now.extrapolate(before, length) if length else now for now, before in pairs])
            if any(new is not now for new, now in zip(rows[-1], current, strict=True)):
                rows[-1], moved = list(type(current[0]).tie(rows[-1], np.ones(len(current)))), True
        return stack_of(rows) if moved else self

    def _tied(self, weights: Array) -> "Stack":
        """Do `Component.tie` in each mixture."""
        rows = [self.components(m) for m in range(len(weights))]
        ties = [type(row[0]).tie(row, own) for row, own in zip(rows, weights, strict=True)]
        return self if all(new is row for new, row in zip(ties, rows, strict=True)) else stack_of(ties)

    def _gap_method(self) -> GapMethod | None:
        """Return the family's own method for rows with gaps, or None to have them integrated out numerically."""
        return None

    def _with_slopes(self, columns: Array, terms: Array) -> Evaluation | None:
        """Do `evaluate` with each component on complete rows of its own, of shape (M, G, p, n).

        Its function gives the statistics and the `Slopes` on some terms (k, n). None leaves it all to the caller.
        """
        return None


class BlockStack(Stack):
    """A stack that is given whole blocks. It deals with their gaps itself, and may keep views of them."""

    @abstractmethod
    def evaluate_block(self, block: Block) -> Evaluation:
        """Do `evaluate` for the observed values."""

    @abstractmethod
    def filled(self, block: Block, keys: np.ndarray | None) -> Array:
        """Fill the gaps under a stack of one: with their means, or with draws that depend on each row's key alone."""

    def evaluate(self, X: Array) -> Evaluation:
        return self.evaluate_block(Block.of(X))


@attrs.frozen(eq=False)
class Looped(Stack):
    """The stack of a family that offers none: an array of its components, visited one by one."""

    members: np.ndarray

    def evaluate(self, X: Array) -> tuple[Array, Callable[[Array], np.ndarray]]:
        log_densities, summarizers = np.empty((self.members.size, len(X))), []
        for k, component in enumerate(self.members.flat):
            log_density, summarize = component.evaluate(X)
            log_densities[k] = checked_log_density(component, log_density, len(X))
            summarizers.append(summarize)

        def summarize_all(weights: Array) -> np.ndarray:
            pairs = zip(summarizers, weights.reshape(log_densities.shape), strict=True)
            return objects([summarize(row) for summarize, row in pairs], self.members.shape)

        return log_densities.reshape(*self.members.shape, len(X)), summarize_all

    def m_step(self, stats: np.ndarray, steps: Array) -> "Looped":
        kind = type(self.members[0, 0])
        rows = zip(self.members.tolist(), stats.tolist(), steps.tolist(), strict=True)
        return Looped(objects([c for row in rows for c in kind.joint_m_step(*row)], self.members.shape))

    def components(self, m: int) -> Sequence[Member]:
        return self.members[m].tolist()

    def __reduce__(self) -> tuple[Any, ...]:
        # joblib sends arrays back by plain pickle, which cannot find a class from a script or a notebook.
        return _looped, (self.members.ravel().tolist(), self.members.shape)


def _looped(members: list[Any], shape: tuple[int, ...]) -> Looped:
    return Looped(objects(members, shape))


def stack_of(mixtures: Sequence[Sequence[Member]]) -> Stack:
    """Stack the like components of several mixtures, in the family's own way if it has one."""
    own = type(mixtures[0][0]).as_stack(mixtures)
    shape = len(mixtures), len(mixtures[0])
    return Looped(objects([c for row in mixtures for c in row], shape)) if own is None else own


def update_occupied(stack: Stack, stats: Any, steps: Array, sizes: Array, occupied: np.ndarray) -> Stack:
    """Do `Stack.m_step` for the components that `occupied` marks, whose rows weigh `sizes`. Both have shape (M, G).

    A mixture with an empty component is taken apart, so that this one keeps its parameters.
    """
    whole, result = occupied.all(axis=1), stack
    if whole.any():
        result = place(result, whole, pick(stack, whole).m_step(pick(stats, whole), steps[whole]))
    for m in np.flatnonzero(~whole & occupied.any(axis=1)).tolist():
        live = {g: pick(stats, (m, g)) for g in np.flatnonzero(occupied[m]).tolist()}
        members = update_some(stack.components(m), live, float(steps[m]), sizes[m])
        result = place(result, [m], stack_of([members]))
    return result


def update_some(members: Sequence[Member], stats: dict[int, Any], step: float, sizes: Array) -> list[Member]:
    """Do `joint_m_step` for the components that have statistics. The others only follow in what is shared."""
    kind, result = type(members[0]), list(members)
    if not stats:
        return result
    for g, new in zip(stats, kind.joint_m_step([members[g] for g in stats], list(stats.values()), step), strict=True):
        result[g] = new
    if len(stats) < len(result) and result[0].n_shared_parameters:
        return list(kind.tie(result, np.array([size if g in stats else 1e-12 for g, size in enumerate(sizes)])))
    return result


def checked_log_density(component: Member, values: Array, n: int) -> Array:
    # A single number would broadcast, and pass for n of them.
    if getattr(values, "shape", None) != (n,):
        name = type(component).__name__
        raise ValueError(
            f"{name}.log_density gave shape {np.shape(values)} for {n} rows; it must give an array of shape ({n},)."
        )
    return values


def gap_method_of(stack: Stack) -> GapMethod | None:
    return stack._gap_method()


def tied_stack(stack: Stack, weights: Array) -> Stack:
    return stack._tied(weights)


def with_slopes(stack: Stack, columns: Array, terms: Array) -> Evaluation | None:
    return stack._with_slopes(columns, terms)
