"""The E pass: one visit to every block, summed into statistics."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Labels
from mixframe.data.rows import Block, Rows
from mixframe.mixture import Mixture
from mixframe.numerics.softmax import normalize


@attrs.frozen(eq=False)
class Totals:
    """The log-likelihood of a mixture, and each component's weight and statistics."""

    log_likelihood: float
    sizes: Array
    stats: list[Any]

    def __add__(self, other: "Totals") -> "Totals":
        stats = [a + b for a, b in zip(self.stats, other.stats, strict=True)]
        return Totals(self.log_likelihood + other.log_likelihood, self.sizes + other.sizes, stats)


def e_pass(mixture: Mixture, rows: Rows, owners: Labels | None = None) -> Totals:
    """Summarise the rows. With `owners`, the class of each component, a labelled row stays in its class."""
    return rows.reduce(partial(_block_totals, mixture, owners))


def _block_totals(mixture: Mixture, owners: Labels | None, block: Block) -> Totals:
    joint, summarizers = mixture._evaluate(block.X)
    if owners is not None and block.classes is not None:
        joint[(block.classes >= 0) & (block.classes != owners[:, None])] = -np.inf

    log_likelihood = block.total(normalize(joint, mixture.weights))
    if block.weights is not None:
        joint *= block.weights
    sizes = np.add.reduce(joint, 1)
    return Totals(log_likelihood, sizes, [summarize(joint[g]) for g, summarize in enumerate(summarizers)])
