"""A mixture that depends on covariates: at some values of them, and over the rows."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.data.rows.source import Rows
from mixframe.data.survey.design import Design
from mixframe.data.tables.schema import Column
from mixframe.mixture.finite import Mixture, assemble
from mixframe.mixture.proportions import Odds
from mixframe.protocol.base import Component
from mixframe.wrappers.conditional import AT_THE_MEANS, conditionals, map_conditionals


def at_covariates(mixture: Mixture, row: Block) -> Mixture:
    """Return the plain mixture for the covariates of a block's first row."""
    components = [map_conditionals(lambda part: part.at(row), component) for component in mixture.components]
    weights = mixture.weights if mixture.odds is None or row.given is None else mixture.odds.at(row)[:, 0]
    return assemble(weights, components, mixture.known, mixture.fixed_weights)


def typical(mixture: Mixture) -> Mixture:
    """Return the plain mixture with the mean weights, and with any regressions at the mean covariates."""
    return at_covariates(mixture, AT_THE_MEANS) if mixture.odds or has_regressions(mixture) else mixture


def has_regressions(mixture: Mixture) -> bool:
    return any(any(conditionals(component)) for component in mixture.components)


def located(mixture: Mixture, given: Sequence[Column]) -> Mixture:
    """Return the mixture for blocks that have these given columns."""
    components = [map_conditionals(lambda part: part.located(given), component) for component in mixture.components]
    odds = mixture.odds and attrs.evolve(mixture.odds, design=mixture.odds.design.located(given))
    return assemble(mixture.weights, components, mixture.known, mixture.fixed_weights, odds)


def with_mean_weights(mixture: Mixture, rows: Rows) -> Mixture:
    """Set the weights to the means of the modelled proportions. EM's are those only in the limit."""
    if mixture.odds is None:
        return mixture
    totals = rows.reduce(partial(_total_proportions, mixture.odds))
    return assemble(totals / np.sum(totals), mixture.components, mixture.known, odds=mixture.odds)


def _total_proportions(odds: Odds, block: Block) -> Array:
    return odds.at(block) @ block.dense_weights


def regressed_columns(component: Component[Any]) -> list[tuple[tuple[int, ...], Design]]:
    """Return each group of responses that depends on covariates, with those."""
    return [(columns, part.design) for columns, part in conditionals(component)]
