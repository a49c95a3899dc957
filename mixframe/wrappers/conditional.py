"""The base of components that depend on covariates, and the ways to reach those inside another component."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import replace
from mixframe.data.rows.block import Block
from mixframe.data.survey.design import Design
from mixframe.data.survey.overview import DataSummary
from mixframe.data.tables.schema import Column
from mixframe.protocol.base import Component, law_of
from mixframe.protocol.facts import Law
from mixframe.wrappers.common import Positions, Wrapper


class Conditional(Wrapper):
    """A law for the responses, given the covariates. Its own methods, which see no covariates, take their means.

    Attributes
    ----------
    coefficients : ndarray of shape (p, k)
        Those of the design's centred and scaled terms.
    shared : tuple of bool
        For each term, whether all components have the same coefficients.
    """

    title: ClassVar[str] = "Regression"

    coefficients: Array
    design: Design
    shared: tuple[bool, ...]

    @abstractmethod
    def at(self, row: Block) -> Component[Any]:
        """Return the plain component for the covariates of a block's first row."""

    @abstractmethod
    def in_units(self) -> Array:
        """Return the coefficients of the intercept and of the covariates as they were given."""

    def runaways(self) -> np.ndarray:
        """Mark the coefficients that are on their way to infinity."""
        return np.zeros(self.coefficients.shape, dtype=bool)

    @property
    def designs(self) -> tuple[Design, ...]:
        return (self.design,)

    def located(self, given: Sequence[Column]) -> Self:
        """Do `Design.located`."""
        return replace(self, design=self.design.located(given))

    def __attrs_post_init__(self) -> None:
        shape = len(self.coefficients), len(self.design.terms)
        if self.coefficients.shape != shape or len(self.shared) != shape[1] or self.shared[0]:
            raise ValueError(f"A regression needs coefficients for each of the terms {self.design.terms}.")
        if not np.isfinite(self.design.in_units(self.coefficients)).all():
            raise ValueError("The coefficients of a regression must be finite.")

    @classmethod
    def spell(cls, options: Mapping[str, Any], show: Callable[[Any], str]) -> str:
        if "design" in options:
            return f"Regression(on {', '.join(column.title for column in options['design'].columns)})"
        given = {name: options[name] for name in ("on", "exposure", "trials", "shared") if options[name] != ()}
        if show is repr:
            texts = [f"{name}={own[0] if len(own) == 1 else list(own)!r}" for name, own in given.items()]
            return f"Regression({', '.join([repr(options['base']), *texts])})"
        texts = [f"{name} {', '.join(map(str, own))}" for name, own in given.items()]
        return f"Regression({'; '.join([str(options['base']), *texts])})"

    @property
    def n_features(self) -> int:
        return len(self.coefficients)

    @property
    def form(self) -> Hashable:
        return self.designs, self.shared

    def suits(self, options: Mapping[str, Any]) -> bool:
        return options["design"].terms == self.design.terms

    def adapt(self, data: DataSummary, **options: Any) -> Self:
        adapted, design = super().adapt(data, **options), options["design"]
        coefficients = design.converted(self.coefficients, self.design)
        return replace(adapted, design=design, coefficients=coefficients, shared=options["shared"])

    def own_tie(self, own: Array, weights: Array) -> Array:
        shared, tied = np.flatnonzero(self.shared), own.copy()
        tied[..., shared] = np.einsum("mg,mgpk->mpk", weights / weights.sum(1, keepdims=True), own[..., shared])[
            :, None
        ]
        return tied

    @property
    def n_shared_parameters(self) -> int:
        return super().n_shared_parameters + self.n_features * sum(self.shared)

    @property
    def n_own_terms(self) -> int:
        return len(self.shared) - sum(self.shared)

    def degeneracy(self, n_rows: float) -> str | None:
        if n_rows <= self.n_own_terms + 1e-6:
            return f"has no more rows than coefficients ({n_rows:.3g} and {self.n_own_terms})"
        return super().degeneracy(n_rows - self.n_own_terms + 1)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.at(AT_THE_MEANS).sample(n, rng)

    def law(self) -> Law:
        return law_of(self.at(AT_THE_MEANS))


AT_THE_MEANS = Block.of(np.empty((1, 1)))


def conditionals(component: Component[Any]) -> Iterator[tuple[Positions, Conditional]]:
    """Yield the regressions in a component, each with the positions of its responses."""
    if isinstance(component, Conditional):
        yield tuple(range(component.n_features)), component
    elif isinstance(component, Wrapper):
        for columns, part in zip(component.part_columns, component.parts, strict=True):
            yield from ((tuple(columns[j] for j in own), found) for own, found in conditionals(part))


def map_conditionals(function: Callable[[Conditional], Component[Any]], component: Component[Any]) -> Component[Any]:
    """Put what a function makes of each regression in its place."""
    if isinstance(component, Conditional):
        return function(component)
    if isinstance(component, Wrapper) and any(conditionals(component)):
        return component.rebuilt([map_conditionals(function, part) for part in component.parts], component.own)
    return component
