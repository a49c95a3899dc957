"""The base of components that are made of others, and that leave the work to those."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, Self

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.survey.floors import DataSummary
from mixframe.data.tables.conversion import finite_matrix
from mixframe.gaps.observed import evaluate_observed
from mixframe.numerics.patterns import Patterns
from mixframe.protocol.base import Component, S
from mixframe.protocol.gap_method import Evaluation
from mixframe.protocol.leading_axes import pick
from mixframe.protocol.stack import Stack, stack_of


class Recipe(Protocol):
    """A `Family`, which lives above the components."""

    @property
    def component(self) -> type[Component[Any]]: ...

    @property
    def options(self) -> Any: ...

    def initialize(self, X: Array, weights: Array, data: DataSummary) -> Component[Any]: ...


class Composite(Component[S]):
    """A component that evaluates as its own stack of one. It defines `as_stack` and `joint_m_step`."""

    @classmethod
    @abstractmethod
    def _map_families(cls, options: Mapping[str, Any], function: Callable[[Any], Any]) -> dict[str, Any]:
        """Return a family's options, with a function applied to each of the families among them."""

    @classmethod
    @abstractmethod
    def _spell(cls, options: Mapping[str, Any], show: Callable[[Any], str]) -> str:
        """Write a family with these options as its user would. `show` is `str` for a label, or `repr` for code."""

    def _evaluate_alone(self, X: Array, patterns: Patterns | None) -> tuple[Array, Callable[[Array], S]]:
        log_density, summarize = evaluate_rows(stack_of([[self]]), (1, 1), X, patterns)
        return log_density[0, 0], lambda weights: pick(summarize(np.asarray(weights, float)[None, None]), (0, 0))

    def evaluate(self, X: Array) -> tuple[Array, Callable[[Array], S]]:
        return self._evaluate_alone(X, None)

    def log_density(self, X: Any) -> Array:
        """Return the log-density of each row: shape (n, p) to (n,). With gaps, that of its observed values."""
        rows = finite_matrix(X, self.n_features)
        return self._evaluate_alone(rows, Patterns.of(rows))[0]

    def e_step_stats(self, X: Any, weights: Array) -> S:
        rows = finite_matrix(X, self.n_features)
        return self._evaluate_alone(rows, Patterns.of(rows))[1](weights)

    def m_step(self, stats: S) -> Self:
        return self.damped_m_step(stats, 1.0)

    def damped_m_step(self, stats: S, step: float) -> Self:
        return self.joint_m_step([self], [stats], step)[0]


def evaluate_rows(stack: Stack, shape: tuple[int, int], X: Array, patterns: Patterns | None) -> Evaluation:
    """Evaluate a stack on rows whose gaps, if they have any, are in `patterns`."""
    return stack.evaluate(X) if patterns is None else evaluate_observed(stack, shape, patterns)


def spell_dict(entries: Sequence[tuple[Sequence[Any], str]], show: Callable[[Any], str]) -> str:
    """Write groups of columns and what each gets: in full as code, or briefly as a label."""
    if show is repr:
        return "{" + ", ".join(f"{own[0] if len(own) == 1 else tuple(own)!r}: {text}" for own, text in entries) + "}"
    keys = (", ".join(map(str, own)) if len(own) <= 3 else f"{len(own)} columns" for own, _ in entries)
    return "; ".join(f"{key}: {text}" for key, (_, text) in zip(keys, entries, strict=True))
