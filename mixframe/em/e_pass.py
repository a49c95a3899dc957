"""The E pass: one visit to every block, summed into statistics."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from mixframe.aliases import Array, Labels
from mixframe.data.rows import Block, Rows
from mixframe.mixture import Mixture, checked_log_density, normalize


@attrs.frozen(eq=False)
class Totals:
    """The log-likelihood of a mixture, and each component's weight and statistics."""

    log_likelihood: float
    sizes: Array
    stats: tuple[Any, ...]

    def __add__(self, other: "Totals") -> "Totals":
        stats = tuple(a + b for a, b in zip(self.stats, other.stats, strict=True))
        return Totals(self.log_likelihood + other.log_likelihood, self.sizes + other.sizes, stats)


def e_pass(mixture: Mixture, rows: Rows, owners: Labels | None = None) -> Totals:
    """Summarise the rows. With `owners`, the class of each component, a labelled row stays in its class."""
    return rows.reduce(partial(_block_totals, mixture, owners))


def _block_totals(mixture: Mixture, owners: Labels | None, block: Block) -> Totals:
    n = len(block.X)
    joint = np.empty((len(mixture.components), n))
    summarizers = []
    for row, log_weight, component in zip(joint, np.log(mixture.weights), mixture.components, strict=True):
        log_density, summarize = component.evaluate(block.X)
        np.add(checked_log_density(component, log_density, n), log_weight, out=row)
        summarizers.append(summarize)
    if owners is not None and block.classes is not None:
        joint[(block.classes >= 0) & (block.classes != owners[:, None])] = -np.inf

    log_likelihood = block.total(normalize(joint, mixture.weights))
    if block.weights is not None:
        joint *= block.weights
    sizes = joint.sum(axis=1)
    return Totals(log_likelihood, sizes, tuple(f(row) for f, row in zip(summarizers, joint, strict=True)))
