"""Mixtures of one make-up, stacked so that a pass serves all of them."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.rows import Block
from mixframe.gaps.observed import evaluate_observed
from mixframe.mixture import Mixture, assemble, joint_groups
from mixframe.protocol.stack import Stack, stack_of


@attrs.frozen(eq=False)
class Layout:
    """What the mixtures of a batch have in common.

    `groups` holds the positions of each stack's components: first those that are fitted, then each known one.
    """

    groups: list[list[int]]
    known: tuple[int, ...]
    fixed_weights: bool
    is_noise: np.ndarray

    _common_to_stack: ClassVar[bool] = True

    @property
    def n_fitted(self) -> int:
        return len(self.groups) - len(self.known)


@attrs.frozen(eq=False, slots=False)
class Batch:
    """M mixtures: weights of shape (M, G), and a stack for each group of like components."""

    weights: Array
    stacks: list[Stack]
    layout: Layout

    @classmethod
    def of(cls, mixtures: Sequence[Mixture]) -> "Batch":
        first = mixtures[0]
        groups = joint_groups(first.components, first.known) + [[g] for g in first.known]
        stacks = [stack_of([[mixture.components[g] for g in group] for mixture in mixtures]) for group in groups]
        layout = Layout(groups, first.known, first.fixed_weights, first.component_labels < 0)
        return cls(np.array([mixture.weights for mixture in mixtures]), stacks, layout)

    def mixture(self, m: int) -> Mixture:
        components: list[Any] = [None] * self.weights.shape[1]
        for group, stack in zip(self.layout.groups, self.stacks, strict=True):
            for g, component in zip(group, stack.components(m), strict=True):
                components[g] = component
        return assemble(self.weights[m].copy(), components, self.layout.known, self.layout.fixed_weights)

    def evaluate(self, block: Block) -> tuple[Array, Callable[[Array], list[Any]]]:
        """Return log(π_g f_g), of shape (M, G, n), and a function from such weights to the fitted stacks' sums."""
        groups, log_weights = self.layout.groups, np.log(self.weights)[..., None]
        if len(groups) == 1 and not self.layout.known:
            joint, summarize = self._evaluate_stack(0, block)
            joint += log_weights
            return joint, lambda weights: [summarize(weights)]
        joint, summarizers = np.empty((*self.weights.shape, len(block.X))), []
        for k, group in enumerate(groups):
            joint[:, group], summarize = self._evaluate_stack(k, block)
            summarizers.append(summarize)
        joint += log_weights
        return joint, lambda weights: [summarizers[k](weights[:, groups[k]]) for k in range(self.layout.n_fitted)]

    def _evaluate_stack(self, k: int, block: Block) -> tuple[Array, Callable[[Array], Any]]:
        if block.patterns is None:
            return self.stacks[k]._evaluate_complete(block)
        return evaluate_observed(self.stacks[k], (len(self.weights), len(self.layout.groups[k])), block.patterns)
