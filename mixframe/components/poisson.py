"""Independent Poisson counts."""

from collections.abc import Callable, Sequence
from typing import ClassVar, Self

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, replace, require_positive, require_shapes, vector
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.independent import LEAST_MASS, Independent, counts_in, leap_in_logs, require_counts, with_one_more_row
from mixframe.protocol.statistics import Statistics
from mixframe.protocol.support import Support


@attrs.frozen(eq=False)
class PoissonStats(Statistics):
    """For each column, the weight of the rows that have it, and their weighted total."""

    weight: Array
    total: Array


@attrs.frozen(slots=False)
class Poisson(Independent[PoissonStats]):
    """Independent counts, each with the probability P(x) = λˣ exp(−λ) / x!.

    Parameters
    ----------
    rate : array-like of shape (p,)
        λ: the mean of each column, and also its variance.
    """

    rate: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)

    column_support: ClassVar[Support] = Support.whole()

    def __attrs_post_init__(self) -> None:
        require_shapes(self)
        require_positive(self.rate, "rate")

    @property
    def n_features(self) -> int:
        return len(self.rate)

    @property
    def n_parameters(self) -> int:
        return len(self.rate)

    def _evaluate_block(self, block: Block) -> tuple[Array, Callable[[Array], PoissonStats]]:
        counts, observed, constant = block.view(_read_counts, _read_counts)
        log_density = np.log(self.rate) @ counts - self.rate @ observed
        log_density -= constant
        return log_density, lambda weights: PoissonStats(weights @ observed.T, weights @ counts.T)

    def _quantiles(self, column: int, q: Array) -> Array:
        from scipy.stats import poisson  # It is slow to import.

        return poisson.ppf(q, self.rate[column])

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return rng.poisson(self.rate, (n, self.n_features)).astype(float)

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary) -> Self:
        require_counts(X)
        return cls(np.maximum(with_one_more_row(X, weights, data.center, data.row_weight), LEAST_MASS))

    def _update(self, stats: PoissonStats, steps: Array) -> Self:
        rate = np.divide(stats.total, stats.weight, out=self.rate.copy(), where=stats.weight > 0)
        return replace(self, rate=np.maximum(rate, LEAST_MASS))

    def _leap(self, earlier: Self, lengths: Array) -> Self:
        return replace(self, rate=np.maximum(leap_in_logs(self.rate, earlier.rate, lengths), LEAST_MASS))

    def marginal(self, columns: Sequence[int]) -> Self:
        return type(self)(self.rate[list(columns)])

    def _law_mean(self) -> Array:
        return self.rate

    def _law_variances(self) -> Array:
        return self.rate


def _read_counts(block: Block) -> tuple[Array, Array, Array]:
    """Return the counts (p, n), a one for each that is there, and Σ log x! for each row."""
    counts, seen, impossible = counts_in(block.X.T)
    return counts, seen.astype(float), np.where(impossible, np.inf, special.gammaln(counts + 1).sum(axis=0))
