"""What a mixture says of the rows of a block. Every prediction maps one of these methods over the blocks."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Labels, Seed
from mixframe.basics.arguments import seed_entropy, whole_number
from mixframe.data.rows.block import Block
from mixframe.data.rows.impossible import Verdicts
from mixframe.data.rows.source import Rows
from mixframe.gaps.imputation import conditional_draws, conditional_means
from mixframe.mixture.batch import Batch
from mixframe.numerics.softmax import normalize
from mixframe.protocol.base import Component


@attrs.frozen(eq=False)
class Scorer:
    """In `batch` each component is a stack by itself, so a row gets the same score whatever rows come with it."""

    weights: Array
    components: tuple[Component[Any], ...]
    component_labels: Labels
    batch: Batch

    def joint(self, block: Block, owners: Labels | None = None) -> Array:
        """Return log(π_g f_g) of the observed values: shape (G, n). `owners` is as for `Batch.evaluate`."""
        return self.batch.evaluate(block, owners)[0][0]

    def log_density(self, block: Block) -> Array:
        return normalize(self.joint(block), self.weights)

    def judged_responsibilities(self, block: Block) -> Verdicts:
        joint = self.joint(block)
        return Verdicts(joint.T, ~(normalize(joint, self.weights) > -np.inf))

    def responsibilities(self, block: Block) -> Array:
        return self.judged_responsibilities(block).values

    def judged_labels(self, block: Block) -> Verdicts:
        joint = self.joint(block)
        peak = joint.max(axis=0)
        impossible = ~(peak > -np.inf)
        return Verdicts(np.where(impossible, -1, self.component_labels[(joint == peak).argmax(axis=0)]), impossible)

    def labels(self, block: Block) -> Labels:
        return self.judged_labels(block).values

    def impute(self, rows: Rows, X: Any, n_draws: int | None, random_state: Seed) -> Any:
        """Do `Mixture.impute` for the table X, which has been opened as `rows`."""
        if n_draws is None:
            return rows.map_tables(partial(self.completions, None, 0), X, 1)[0]
        count = whole_number(n_draws, "n_draws")
        return rows.map_tables(partial(self.completions, count, seed_entropy(random_state)), X, count)

    def completions(self, n_draws: int | None, seed: int, block: Block) -> Verdicts:
        """Return each row's conditional mean, or its draws side by side."""
        result, needy = np.tile(block.X, n_draws or 1), np.isnan(block.X).any(axis=1)
        impossible = np.zeros(len(result), dtype=bool)
        if needy.any():
            gappy = block.select(needy)
            shares, impossible[needy] = self.judged_responsibilities(gappy)
            if n_draws is None:
                result[needy] = conditional_means(self.components, shares, gappy)
            else:
                draws = conditional_draws(self.components, shares, gappy, n_draws, seed)
                result[needy] = draws.reshape(len(draws), -1)
        return Verdicts(result, impossible)
