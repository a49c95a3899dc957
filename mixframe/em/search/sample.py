"""The rows that starts and moves are made from and tried on: all rows, or a subsample of large data."""

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Labels
from mixframe.basics.lazy import lazy
from mixframe.data.rows.block import Block
from mixframe.data.survey.design import Design
from mixframe.data.survey.far_values import inner_range
from mixframe.data.survey.overview import DataSummary, filled_in, table_facts
from mixframe.em.e_pass import HeldRows, Problem
from mixframe.em.search.initializers import row_keys, standardized
from mixframe.numerics.normal_equations import fitted_plane


@attrs.frozen(eq=False, slots=False)
class Sample:
    """`boost` is how many rows of the data each stands for."""

    block: Block
    boost: Array | float
    data: DataSummary

    @lazy
    def weights(self) -> Array:
        return self.block.dense_weights * self.boost

    @lazy
    def weighted(self) -> Block:
        """The rows, with weights that make them stand for the data."""
        return attrs.evolve(self.block, weights=self.weights) if np.ndim(self.boost) else self.block

    @lazy
    def filled(self) -> Block:
        """The weighted rows, with any gaps filled in."""
        X = filled_in(self.data, self.block.X)
        return self.weighted if X is self.block.X else self.weighted.with_values(np.asfortranarray(X))

    @lazy
    def without_gaps(self) -> "Sample":
        return attrs.evolve(self, block=self.block.with_values(self.filled.X))

    @lazy
    def points(self) -> Array:
        """The rows, standardised, with any covariates and what those leave of the responses."""
        return self.responses if self.block.given is None else np.c_[self.responses, self.residuals, self.terms[1:].T]

    @lazy
    def responses(self) -> Array:
        return standardized(self.filled.X, self.data)

    @lazy
    def terms(self) -> Array:
        """Those of all the given columns: shape (k, n)."""
        given = table_facts(self.data).given
        return Design(given, tuple(range(len(given)))).matrix(self.block)

    @lazy
    def residuals(self) -> Array:
        """Those of one regression of the responses on all the terms, standardised."""
        plane = fitted_plane(self.terms, self.responses, self.weights / self.data.row_weight)
        residuals = self.responses - np.einsum("pk,kn->np", plane, self.terms)
        residuals -= np.average(residuals, axis=0, weights=self.weights)
        return residuals / np.sqrt(np.average(residuals**2, axis=0, weights=self.weights) + 1e-12)

    @lazy
    def order(self) -> Labels:
        """An order of the rows that depends on their values alone."""
        return np.argsort(row_keys(self.points), kind="stable")

    def draw_rows(self, weights: Array, count: int, rng: np.random.Generator) -> Labels:
        """Draw rows by weight. Neither their order nor repeats in place of weights change the values drawn."""
        totals = np.cumsum(weights[self.order])
        return self.order[np.searchsorted(totals, rng.random(count) * totals[-1])]

    @lazy
    def without_far_values(self) -> DataSummary:
        """The data's summary, with a range that a few far values do not stretch."""
        lower, upper = inner_range(self.filled.X, self.weights)
        return attrs.evolve(
            self.data, lower=np.maximum(lower, self.data.lower), upper=np.minimum(upper, self.data.upper)
        )

    @lazy
    def _held(self) -> HeldRows:
        return HeldRows(self.weighted)

    def problem(self, owners: Labels | None) -> Problem:
        return Problem(self._held, self.data, owners)
