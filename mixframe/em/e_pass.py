"""The E pass: one visit to every block, summed into statistics."""

import functools
import operator
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Protocol

import attrs
import numpy as np
from scipy.special import xlogy

from mixframe.basics.aliases import Array, Labels
from mixframe.data.rows.block import Block, block_spans
from mixframe.data.survey.overview import DataSummary
from mixframe.em.failures import blamed_on_start
from mixframe.mixture.batch import Batch
from mixframe.mixture.proportions import Proportions
from mixframe.numerics.softmax import normalize


class Blocks(Protocol):
    def reduce(self, function: Callable[[Block], Any]) -> Any:
        """Sum `function` over the blocks."""


class HeldRows:
    """Rows that are already in memory, cut into blocks that suit the cache."""

    def __init__(self, block: Block) -> None:
        spans = block_spans(*block.X.shape)
        self.blocks = [block.select(span) for span in spans] if len(spans) > 1 else [block]

    def reduce(self, function: Callable[[Block], Any]) -> Any:
        return functools.reduce(operator.add, map(function, self.blocks))


@attrs.frozen(eq=False)
class ImaginaryRows:
    """A prior, as weighted rows that each belong to one component. They add Σ weight × log f to the objective.

    They take no part in the mixing weights. For those, `counts` are added to the components' sizes.
    """

    rows: HeldRows
    counts: Array

    @classmethod
    def of(
        cls, points: Mapping[int, Array], weight: float, counts: Array, given: Array | None = None
    ) -> "ImaginaryRows | None":
        """Share a weight among the points of each of some components. Without any, there is no prior."""
        if not points:
            return None
        X, lengths = np.asfortranarray(np.concatenate(list(points.values()))), [len(own) for own in points.values()]
        shares, classes = np.repeat(weight / np.array(lengths), lengths), np.repeat(list(points), lengths)
        return cls(HeldRows(Block(X, np.arange(len(X)), shares, classes, given)), counts)

    def totals(self, batch: Batch) -> "Totals":
        """Pass over them as labelled rows, with every component a class of its own."""
        unweighted = attrs.evolve(batch, proportions=Proportions(np.ones_like(batch.weights)))
        totals = self.rows.reduce(partial(_block_totals, unweighted, np.arange(len(self.counts))))
        log_prior = totals.log_likelihoods + xlogy(self.counts, batch.weights).sum(axis=-1)
        return Totals(log_prior, np.zeros_like(totals.sizes), totals.stats)


@attrs.frozen(eq=False)
class Problem:
    """What EM is run on. With `owners`, the class of each component, a labelled row stays in its class."""

    rows: Blocks
    data: DataSummary
    owners: Labels | None = None
    imaginary: ImaginaryRows | None = None

    @property
    def total_weight(self) -> float:
        return self.data.total_weight


@attrs.frozen(eq=False, slots=False)
class Totals:
    """Each mixture's log-likelihood and components' weights, and the sums of `Batch.evaluate`."""

    log_likelihoods: Array
    sizes: Array
    stats: list[Any]

    @property
    def values(self) -> list[float]:
        """The log-likelihoods as Python's own numbers."""
        return self.log_likelihoods.tolist()

    def __add__(self, other: "Totals") -> "Totals":
        with blamed_on_start:
            stats = [a + b for a, b in zip(self.stats, other.stats, strict=True)]
        return Totals(self.log_likelihoods + other.log_likelihoods, self.sizes + other.sizes, stats)


def e_pass(batch: Batch, problem: Problem) -> Totals:
    totals = problem.rows.reduce(partial(_block_totals, batch, problem.owners))
    return totals if problem.imaginary is None else totals + problem.imaginary.totals(batch)


def _block_totals(batch: Batch, owners: Labels | None, block: Block) -> Totals:
    with blamed_on_start:
        shares, summarize = batch.evaluate(block, owners)
        log_likelihoods = row_sums(block, normalize(shares, batch.weights))  # The shares are now responsibilities.
        if block.weights is not None:
            shares *= block.weights
        return Totals(log_likelihoods, np.add.reduce(shares, -1), summarize(shares))


def posterior(batch: Batch, owners: Labels | None, block: Block) -> tuple[Array, Array]:
    """Return the log-densities (M, n) and the responsibilities (M, G, n)."""
    with blamed_on_start:
        joint, _ = batch.evaluate(block, owners)
    return normalize(joint, batch.weights), joint


def row_sums(block: Block, values: Array) -> Array:
    return np.add.reduce(values, -1) if block.weights is None else np.vecdot(values, block.weights)


def impossible_rows(batch: Batch, problem: Problem) -> list[int]:
    """Return the first few rows of each block to which the first mixture gives no density."""
    return problem.rows.reduce(partial(_impossible, batch, problem.owners))


def _impossible(batch: Batch, owners: Labels | None, block: Block) -> list[int]:
    return block.index[posterior(batch, owners, block)[0][0] == -np.inf][:6].tolist()
