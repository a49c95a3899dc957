"""Mixtures of one make-up, stacked so that a pass serves all of them. Their joint density is computed here alone."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, ClassVar

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Labels
from mixframe.data.rows.block import Block
from mixframe.gaps.observed import evaluate_observed
from mixframe.mixture.proportions import Proportions
from mixframe.protocol.base import Component
from mixframe.protocol.stack import Stack, stack_of, tied_stack


@attrs.frozen(eq=False)
class Layout:
    """What the mixtures of a batch have in common.

    `groups` holds the positions of each stack's components: first those that are fitted, then each known one.
    """

    groups: list[list[int]]
    known: tuple[int, ...]
    is_noise: np.ndarray

    _common_to_stack: ClassVar[bool] = True

    @property
    def n_fitted(self) -> int:
        """The number of stacks that EM updates."""
        return len(self.groups) - len(self.known)


@attrs.frozen(eq=False, slots=False)
class Batch:
    """M mixtures: their proportions, and a stack for each group of like components."""

    proportions: Proportions
    stacks: list[Stack]
    layout: Layout

    @classmethod
    def of(cls, mixtures: Sequence[Any], *, all_known: bool = False) -> "Batch":
        """Stack some `Mixture`s. With `all_known`, nothing will be fitted, and each component is a stack by itself."""
        first = mixtures[0]
        known = tuple(range(len(first.components))) if all_known else first.known
        groups = joint_groups(first.components, known) + [[g] for g in known]
        stacks = [stack_of([[mixture.components[g] for g in group] for mixture in mixtures]) for group in groups]
        layout = Layout(groups, known, first.component_labels < 0)
        return cls(Proportions.of(mixtures), stacks, layout)

    @property
    def weights(self) -> Array:
        """Shape (M, G)."""
        return self.proportions.weights

    def components(self, m: int) -> list[Component[Any]]:
        """Return the components of one mixture, in their order."""
        components: list[Any] = [None] * self.weights.shape[1]
        for group, stack in zip(self.layout.groups, self.stacks, strict=True):
            for g, component in zip(group, stack.components(m), strict=True):
                components[g] = component
        return components

    def tied(self) -> "Batch":
        """Make the components that are fitted together agree in the parameters that they share."""
        stacks = list(self.stacks)
        for k in range(self.layout.n_fitted):
            stacks[k] = tied_stack(stacks[k], np.maximum(self.weights[:, self.layout.groups[k]], 1e-12))
        return attrs.evolve(self, stacks=stacks)

    def evaluate(self, block: Block, owners: Labels | None = None) -> tuple[Array, Callable[[Array], list[Any]]]:
        """Return log(π_g f_g), of shape (M, G, n), and a function from such weights to a list of sums.

        The sums are those of each fitted stack, and last those of the proportions.
        With `owners`, the class of each component, a labelled row has no density under those of other classes.
        """
        joint = np.empty((*self.weights.shape, len(block.X)))
        log_weights, of_proportions = self.proportions.evaluate(block)
        summarizers: list[Any] = []
        for stack, group in zip(self.stacks, self.layout.groups, strict=True):
            log_density, summarize = evaluate_observed(stack, (len(joint), len(group)), block)
            members = _as_index(group)
            log_density += log_weights[:, members]
            joint[:, members] = log_density
            if len(summarizers) < self.layout.n_fitted:
                summarizers.append((members, summarize))
        if owners is not None and block.classes is not None:
            np.copyto(joint, -np.inf, where=(block.classes >= 0) & (block.classes != owners[:, None]))
        return joint, partial(_summarize_stacks, [*summarizers, (slice(None), of_proportions)])


def _as_index(group: list[int]) -> slice | list[int]:
    """Return neighbouring positions as a slice, which takes a view of an array and not a copy."""
    return slice(group[0], group[-1] + 1) if group[-1] - group[0] == len(group) - 1 else group


def _summarize_stacks(summarizers: list[tuple[Any, Callable[[Array], Any]]], weights: Array) -> list[Any]:
    return [summarize(weights[:, members]) for members, summarize in summarizers]


def joint_groups(components: Sequence[Component[Any]], known: Sequence[int] = ()) -> list[list[int]]:
    """Return the positions of the components that are updated together."""
    groups: dict[Hashable, list[int]] = {}
    for g, component in enumerate(components):
        if g not in known:
            groups.setdefault(component.joint_key, []).append(g)
    return list(groups.values())
