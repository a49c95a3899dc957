"""Independent negative binomial counts."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, replace, require_positive, require_shapes, vector
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.independent import (
    LEAST_MASS,
    Independent,
    Links,
    counts_in,
    leap_in_logs,
    require_counts,
    with_one_more_row,
)
from mixframe.numerics.stirling import digamma_remainder, log_gamma_remainder
from mixframe.protocol.statistics import Statistics
from mixframe.protocol.support import Support

_DISPERSIONS = (1e-8, 1e6)
"""The range of a fitted dispersion. At its lower end the counts are as good as Poisson."""
_LEAST_EXCESS = 1e-4
"""For large counts the lower end is less: it adds at most this share to the Poisson's variance."""
_MOST_SHRINKING = 10.0


@attrs.frozen(eq=False)
class NegativeBinomialStats(Statistics):
    """For each column, the weighted sums of 1, of x, of the score of the dispersion, and of that score's square."""

    weight: Array
    total: Array
    score: Array
    information: Array


@attrs.frozen(slots=False)
class NegativeBinomial(Independent[NegativeBinomialStats]):
    """Independent counts that vary more than Poisson's: with mean μ, the variance is μ + αμ².

    With r = 1/α, P(x) = Γ(x + r) / (Γ(r) x!) · (r / (r + μ))ʳ (μ / (r + μ))ˣ.

    Parameters
    ----------
    mean : array-like of shape (p,)
        μ.
    dispersion : array-like of shape (p,)
        α, which is positive. Towards zero the counts become Poisson.
    """

    mean: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    dispersion: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)

    column_support: ClassVar[Support] = Support.whole()

    def __attrs_post_init__(self) -> None:
        require_shapes(self)
        require_positive(self.mean, "mean")
        require_positive(self.dispersion, "dispersion")

    @property
    def n_features(self) -> int:
        return len(self.mean)

    @property
    def n_parameters(self) -> int:
        return 2 * len(self.mean)

    def _evaluate_block(self, block: Block) -> tuple[Array, Callable[[Array], NegativeBinomialStats]]:
        # The special functions are computed once for each distinct count of a column.
        x, sizes, firsts, links, impossible = block.view(_distinct_counts, _distinct_counts)
        mean, r = np.repeat(self.mean, sizes, -1), np.repeat(1 / self.dispersion, sizes, -1)

        log_density = links.row_sums(log_masses(x, mean, r) - special.gammaln(x + 1))
        log_density[..., impossible] = -np.inf

        def summarize(weights: Array) -> NegativeBinomialStats:
            mass, score = links.tally(weights), dispersion_scores(x, mean, r)
            terms = mass, mass * x, mass * score, mass * score * score
            return NegativeBinomialStats(*(np.add.reduceat(term, firsts, -1) for term in terms))

        return log_density, summarize

    def _quantiles(self, column: int, q: Array) -> Array:
        from scipy.stats import nbinom  # It is slow to import.

        mean, dispersion = self.mean[column], self.dispersion[column]
        return nbinom.ppf(q, 1 / dispersion, min(1 / (1 + dispersion * mean), 1 - 1e-16))

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        rates = rng.gamma(1 / self.dispersion, self.dispersion * self.mean, (n, self.n_features))
        return rng.poisson(rates).astype(float)

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary) -> Self:
        require_counts(X)
        mean = np.maximum(with_one_more_row(X, weights, data.center, data.row_weight), LEAST_MASS)
        variance = weights @ (X - mean) ** 2 / weights.sum()
        return cls(mean, dispersion_in_range((variance - mean) / mean**2, mean))

    def _update(self, stats: NegativeBinomialStats, steps: Array) -> Self:
        # The mean is exact for any dispersion. That takes a step of scoring, which can overshoot.
        mean = np.divide(stats.total, stats.weight, out=self.mean.copy(), where=stats.weight > 0)
        change = dispersion_step(self.dispersion, stats.score, stats.information)
        return self._bounded(mean, self.dispersion + steps[:, None, None] * change)

    def _leap(self, earlier: Self, lengths: Array) -> Self:
        return self._bounded(
            leap_in_logs(self.mean, earlier.mean, lengths), leap_in_logs(self.dispersion, earlier.dispersion, lengths)
        )

    def _bounded(self, mean: Array, dispersion: Array) -> Self:
        mean = np.maximum(mean, LEAST_MASS)
        return replace(self, mean=mean, dispersion=dispersion_in_range(dispersion, mean))

    def _bounds_reached(self) -> dict[str, Any]:
        ends = dispersion_in_range(np.array([[0], [np.inf]]), self.mean)
        return {"dispersion": np.isclose(self.dispersion, ends, rtol=1e-6, atol=0).any(axis=0)}

    def marginal(self, columns: Sequence[int]) -> Self:
        return type(self)(self.mean[list(columns)], self.dispersion[list(columns)])

    def _law_mean(self) -> Array:
        return self.mean

    def _law_variances(self) -> Array:
        return self.mean * (1 + self.dispersion * self.mean)


def log_masses(x: Array, mean: Array, r: Array) -> Array:
    """Return log P(x) + log x!, in a form that holds as r grows without bound."""
    values = (x + r - 0.5) * np.log1p(x / r) - (x + r) * np.log1p(mean / r) + x * (np.log(mean) - 1)
    return values + (log_gamma_remainder(x + r) - log_gamma_remainder(r))


def dispersion_scores(x: Array, mean: Array, r: Array) -> Array:
    excess = (x - mean) / (r + mean)
    return r * r * (excess - np.log1p(excess) - digamma_remainder(x + r) + digamma_remainder(r))


def dispersion_step(dispersion: Array, score: Array, information: Array) -> Array:
    change = np.divide(score, information, out=np.zeros(dispersion.shape), where=information > 0)
    return np.maximum(change, dispersion * (1 / _MOST_SHRINKING - 1))


def dispersion_in_range(dispersion: Array, mean: Array) -> Array:
    return np.clip(dispersion, np.minimum(_DISPERSIONS[0], _LEAST_EXCESS / mean), _DISPERSIONS[1])


def _distinct_counts(block: Block) -> tuple[Array, np.ndarray, np.ndarray, Links, np.ndarray]:
    """Return the columns' distinct counts in one vector, how many each has and from where, and the impossible rows."""
    counts, seen, impossible = counts_in(block.X.T)
    distinct, slots = zip(*(np.unique(column, return_inverse=True) for column in counts), strict=True)
    sizes = np.array([len(values) for values in distinct])
    firsts = np.cumsum(sizes) - sizes
    links = Links(np.array(slots) + firsts[:, None], seen, sizes.sum())
    return np.concatenate(distinct), sizes, firsts, links, np.flatnonzero(impossible)
