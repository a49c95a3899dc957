"""The base of families whose columns are independent whole numbers."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from mixframe.basics.aliases import Array
from mixframe.kit.vectorized import VectorizedComponent
from mixframe.numerics.patterns import Group, Patterns
from mixframe.protocol.base import S
from mixframe.protocol.gap_method import Evaluation, GapMethod, Uniforms

LEAST_MASS = 1e-10
"""The floor of a level's probability and of a count's mean, so that no new row is impossible in every cluster."""


class Independent(VectorizedComponent[S]):
    """A family whose `_evaluate` passes over NaN: a missing column simply drops out of the product."""

    @abstractmethod
    def _quantiles(self, column: int, q: Array) -> Array:
        """Return the least values of a single component's column at which its distribution function reaches q."""

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        q = np.maximum(rng.random((self.n_features, n)), 2.0**-54)
        return np.column_stack([self._quantiles(j, own) for j, own in enumerate(q)])

    def _gap_method(self) -> GapMethod:
        return IndependentGaps(self)

    def _law_covariance(self) -> Array:
        return np.diag(self._law_variances())

    @classmethod
    def _by_column(cls, options: Mapping[str, Any]) -> bool:
        return True


@attrs.frozen(eq=False)
class IndependentGaps(GapMethod):
    stacked: Independent[Any]

    def evaluate_block(self, patterns: Patterns) -> Evaluation:
        return self.stacked._evaluate(patterns.X.T)

    def evaluate(self, group: Group) -> Evaluation:
        return self.stacked._evaluate(group.X.T)

    def means(self, group: Group) -> Array:
        return self.stacked._unstack(0)[0]._law_mean()[group.gaps.T]

    def draws(self, group: Group, uniforms: Uniforms) -> Array:
        component, values, gaps = self.stacked._unstack(0)[0], uniforms(group.n_gaps).copy(), group.gaps.T
        for j in np.unique(group.missing).tolist():
            values[gaps == j] = component._quantiles(j, values[gaps == j])
        return values


def look_up(table: Array, slots: np.ndarray, seen: np.ndarray) -> tuple[Array, Callable[[Array], Array]]:
    """Sum each row's entries of a table (..., K), given the slot (p, n) of each value and whether it was seen.

    Also return the function from weights (..., n) to the weight in each slot. The matrix that links
    rows to slots is sparse, so neither time nor memory grows with rows × slots.
    """
    (p, n), lead = slots.shape, table.shape[:-1]
    entries = np.ravel(seen.T).astype(float), np.ravel(slots.T), np.arange(0, n * p + 1, p, dtype=slots.dtype)
    links = sparse.csr_array(entries, shape=(n, table.shape[-1]))
    sums = links @ table.reshape(-1, table.shape[-1]).T

    def tally(weights: Array) -> Array:
        return np.ascontiguousarray((links.T @ weights.reshape(sums.shape[::-1]).T).T).reshape(table.shape)

    return np.ascontiguousarray(sums.T).reshape(*lead, n), tally


def counts_in(columns: Array) -> tuple[Array, np.ndarray, np.ndarray]:
    """Return the counts (p, n) with zero for any other value, a mask of the counts, and one of the impossible rows."""
    seen = (columns >= 0) & (columns == np.rint(columns))
    return np.where(seen, columns, 0.0), seen, (~seen & (columns == columns)).any(axis=0)


def require_counts(X: Array) -> None:
    impossible = counts_in(X.T)[2]
    if impossible.any():
        raise ValueError(f"counts are whole numbers from 0 up, but X has the row {X[impossible.argmax()]}")


def with_one_more_row(X: Array, weights: Array, typical: Array, row_weight: float) -> Array:
    """Return the weighted mean of the rows and of one typical row. EM takes long to leave a start at zero."""
    return (weights @ X + row_weight * typical) / (weights.sum() + row_weight)


def leap_in_logs(now: Array, earlier: Array, lengths: Array) -> Array:
    """Extrapolate positive parameters of shape (M, G, K) on the log scale, by a factor of at most e either way."""
    return now * np.exp(np.clip(lengths[:, None, None] * np.log(now / earlier), -1, 1))
