"""The component under test, and the rows that it is tested on."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy.stats import rankdata

from mixframe.basics.aliases import Array
from mixframe.data.rows.local import LocalRows
from mixframe.data.survey.findings import survey
from mixframe.data.survey.overview import DataSummary
from mixframe.data.tables.headings import Heading
from mixframe.data.tables.schema import Schema
from mixframe.em.convergence import Aitken
from mixframe.estimator import MixtureModel
from mixframe.family import Family
from mixframe.fitting.binding import bind_all
from mixframe.fitting.covariates import Covariates, regressions_in
from mixframe.fitting.intake import open_for_fit
from mixframe.mixture.batch import joint_groups
from mixframe.mixture.finite import Mixture, assemble, tied
from mixframe.protocol.base import Component
from mixframe.protocol.stack import checked_log_density
from mixframe.protocol.support import (
    Support,
    central_row,
    declared_support,
    possible_rows,
    support_of_levels,
    unwrap_rows,
)
from mixframe.testing.default_rows import default_rows
from mixframe.testing.integrals import Quadrature

STEPS = (1.0, 0.25, 0.05, 0.01, 0.0)
"""The lengths at which an M-step is tried, until one loses no likelihood."""


def require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def summary_of(X: Array, schema: Schema | None = None) -> DataSummary:
    return survey(LocalRows(X, schema=schema)).data


def _numbered(p: int) -> list[Heading]:
    return [Heading(j, None, "float") for j in range(p)]


def _supports_on(family: Family, p: int) -> list[Support]:
    """Return a support for each of p default columns. A category gets four levels."""
    _, columns, supports = bind_all(family, Covariates.of(family, None, _numbered(p)))
    used = {
        c.position: Support.whole(0, 3) if c.role == "category" else s for c, s in zip(columns, supports, strict=True)
    }
    return [used.get(j, Support.real()) for j in range(p)]


def updated_together(components: Sequence[Component[Any]], stats: Sequence[Any], step: float) -> list[Component[Any]]:
    result = list(components)
    for group in joint_groups(components):
        members = [components[g] for g in group]
        new = type(members[0]).joint_m_step(members, [stats[g] for g in group], step)
        require(len(new) == len(group), f"joint_m_step gave {len(new)} components for {len(group)}.")
        for g, component in zip(group, new, strict=True):
            result[g] = component
    return result


@attrs.frozen(eq=False, slots=False)
class Subject:
    family: Family
    X: Array
    seed: int
    supports: tuple[Support, ...]
    schema: Schema | None
    asked: Family
    """The family as it was given. In `family`, its columns are given by position."""

    @classmethod
    def of(cls, family: Any, X: Any, p: int, seed: int) -> "Subject":
        family = Family(family)
        if any(regressions_in(family)):
            raise ValueError("A Regression needs no check of its own. Check the family inside it.")
        if X is None:
            p = len(declared) if isinstance(declared := declared_support(family.component), tuple) else p
            X = default_rows(_supports_on(family, p), np.random.default_rng(seed))
        rows = open_for_fit([family], X, {}, None, None)[0]
        headings = rows.schema.headings if rows.schema else _numbered(rows.X.shape[1])
        bound = bind_all(family, Covariates.of(family, None, headings))
        rows.require_finite()
        values = np.array(rows.X, dtype=float)
        if not len(complete := np.flatnonzero(~np.isnan(values).any(axis=1))):
            raise ValueError("Every row of X has a missing value, and the checks need complete ones.")
        supports = list(bound.supports)
        for j, column in enumerate(rows.schema.columns if rows.schema else ()):
            supports[j] = support_of_levels(column.levels) if column.levels else supports[j]
        subject = cls(bound.family, values[complete], seed, tuple(supports), rows.schema, family)
        if not (inside := possible_rows(subject.supports, subject.X)).all():
            row = complete[inside.argmin()]
            raise ValueError(f"Row {row} of X is outside the support that {subject.family} declares.")
        return subject

    @cached_property
    def unwrapped(self) -> Array:
        """The rows, with their angles in one turn about the circular mean."""
        return unwrap_rows(self.supports, self.X, central_row(self.supports, self.X, np.ones(len(self.X))))

    @cached_property
    def data(self) -> DataSummary:
        return summary_of(self.X, self.schema)

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream])

    def start(self, X: Array) -> Mixture:
        data = self.data if X is self.X else summary_of(X, self.schema)
        return tied(assemble(np.ones(1), [self.family.initialize(X.copy(), np.ones(len(X)), data)]))

    def fit(self, X: Array, max_iter: int) -> Component[Any]:
        model = MixtureModel(self.asked, init=self.start(X), convergence=Aitken(0.01), max_iter=max_iter)
        return model._fit_quietly(LocalRows(X, schema=self.schema)).components_[0]

    @cached_property
    def component(self) -> Component[Any]:
        """A component some way into a fit, so that its skewness and the like are not at their start."""
        (start,) = self.start(self.X).components
        with np.errstate(all="ignore"):
            finite = np.isfinite(checked_log_density(start, start.log_density(self.X), len(self.X)))
        require(
            finite.all(),
            f"the start's log_density is not finite at the row {self.X[finite.argmin()]}. If the family is for counts "
            "or a range of values, declare its `column_support`, or pass typical rows as X.",
        )
        return self.fit(self.X, 15)

    @cached_property
    def quadrature(self) -> Quadrature:
        return Quadrature.of(self.component.log_density, self.unwrapped, self.supports, self.rng(1))

    @cached_property
    def trio_weights(self) -> Array:
        """Weights of shape (3, n), which make three unlike components of unequal sizes out of the rows."""
        first, last = ((rankdata(column) - 0.5) / len(column) for column in self.unwrapped.T[[0, -1]])
        tilts = 0.1 + np.array([first**2, 2 * (1 - last) ** 2, first * (1 - last)])
        return tilts * self.rng(10).uniform(0.5, 1.5, tilts.shape)

    @cached_property
    def trio(self) -> Sequence[Component[Any]]:
        """Three tied starts, one for each row of `trio_weights`."""
        return self.starts(self.trio_weights)

    def starts(self, weights: Array) -> Sequence[Component[Any]]:
        components = [self.family.initialize(self.X, own, self.data) for own in weights]
        return tied(assemble(weights.sum(axis=1) / weights.sum(), components)).components

    def statistics(self, components: Sequence[Component[Any]], weights: Array) -> list[Any]:
        return [component.e_step_stats(self.X, own) for component, own in zip(components, weights, strict=True)]

    def improved(self, components: Sequence[Component[Any]], weights: Array) -> Sequence[Component[Any]]:
        """Take two short steps, after which skewness and the like are not at their start."""
        for _ in range(2):
            components = updated_together(components, self.statistics(components, weights), 0.5)
        return components

    @cached_property
    def draws(self) -> Array:
        draws = np.asarray(self.component.sample(20_000, self.rng(0)))
        shape = (20_000, self.X.shape[1])
        require(draws.shape == shape, f"sample({shape[0]}, rng) gave shape {draws.shape}, not {shape}.")
        return draws

    def same(self, first: Component[Any], second: Component[Any], tolerance: float = 1e-6) -> bool:
        """Compare two components by their densities, which any family has."""
        return np.allclose(first.log_density(self.X), second.log_density(self.X), rtol=tolerance, atol=tolerance)
