"""Independent binomial counts."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import whole_number
from mixframe.basics.fields import ARRAYS_EQUAL, OPTION, replace, require_shapes, vector
from mixframe.components.poisson import PoissonStats
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.independent import LEAST_MASS, Independent, counts_in, require_counts, with_one_more_row
from mixframe.protocol.support import Support


def _trials(value: Any) -> int:
    if isinstance(value, str):
        raise ValueError(f"For trials in a column, use mixframe.Regression('binomial', trials={value!r}).")
    return whole_number(value, "trials")


@attrs.frozen(slots=False)
class Binomial(Independent[PoissonStats]):
    """Independent counts of successes in m trials, each with the probability P(x) = C(m, x) qˣ (1 − q)^(m − x).

    Parameters
    ----------
    probability : array-like of shape (p,)
        q, strictly between 0 and 1.
    trials : int, default 1
        m. If it differs from row to row, use `Regression`.
    """

    probability: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    trials: int = attrs.field(default=1, converter=_trials, kw_only=True, metadata=OPTION)

    column_support: ClassVar[Support] = Support.whole()
    _joint_options: ClassVar[tuple[str, ...]] = ("trials",)

    def __attrs_post_init__(self) -> None:
        require_shapes(self)
        if not 0 < self.probability.min() <= self.probability.max() < 1:
            raise ValueError(f"probability must lie strictly between 0 and 1; got {self.probability}.")

    @property
    def n_features(self) -> int:
        return len(self.probability)

    @property
    def n_parameters(self) -> int:
        return len(self.probability)

    def _evaluate_block(self, block: Block) -> tuple[Array, Callable[[Array], PoissonStats]]:
        counts, observed, constant = block.view(("binomial", self.trials), self._read)
        log_density = special.logit(self.probability) @ counts + self.trials * np.log1p(-self.probability) @ observed
        log_density += constant
        return log_density, lambda weights: PoissonStats(weights @ observed.T, weights @ counts.T)

    def _read(self, block: Block) -> tuple[Array, Array, Array]:
        counts, seen, impossible = counts_in(block.X.T)
        return counts, seen.astype(float), np.where(impossible, -np.inf, log_choose(self.trials, counts).sum(axis=0))

    def _quantiles(self, column: int, q: Array) -> Array:
        from scipy.stats import binom  # It is slow to import.

        return binom.ppf(q, self.trials, self.probability[column])

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        return rng.binomial(self.trials, self.probability, (n, self.n_features)).astype(float)

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary, *, trials: int = 1) -> Self:
        require_counts(X)
        if (most := data.upper.max()) > trials:
            raise ValueError(
                f"X has {most:g} successes in {trials} trials; give more, as in Family('binomial', trials=2)"
            )
        return cls(inside(with_one_more_row(X, weights, data.center, data.row_weight) / trials), trials=trials)

    def adapt(self, data: DataSummary, *, trials: int = 1, **options: Any) -> Self:
        return replace(self, trials=trials)

    def _update(self, stats: PoissonStats, steps: Array) -> Self:
        new = np.divide(stats.total, stats.weight * self.trials, out=self.probability.copy(), where=stats.weight > 0)
        return replace(self, probability=inside(new))

    def _leap(self, earlier: Self, lengths: Array) -> Self:
        now = special.logit(self.probability)
        change = np.clip(lengths[:, None, None] * (now - special.logit(earlier.probability)), -1, 1)
        return replace(self, probability=inside(special.expit(now + change)))

    def marginal(self, columns: Sequence[int]) -> Self:
        return type(self)(self.probability[list(columns)], trials=self.trials)

    def _law_mean(self) -> Array:
        return self.trials * self.probability

    def _law_variances(self) -> Array:
        return self.trials * self.probability * (1 - self.probability)


def inside(probability: Array) -> Array:
    return np.clip(probability, LEAST_MASS, 1 - LEAST_MASS)


def log_choose(trials: Any, counts: Array) -> Array:
    """Return log C(trials, counts), which is −∞ for more counts than trials."""
    return special.gammaln(trials + 1) - special.gammaln(counts + 1) - special.gammaln(trials - counts + 1)
