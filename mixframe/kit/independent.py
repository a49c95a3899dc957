"""The base of families whose columns are independent whole numbers."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.gaps.imputation import keyed_uniforms
from mixframe.kit.vectorized import VectorizedComponent, VectorizedStack
from mixframe.protocol.base import S
from mixframe.protocol.facts import Footing, Workload, usual_ample_rows
from mixframe.protocol.gap_method import Evaluation
from mixframe.protocol.stack import BlockStack, Stack

LEAST_MASS = 1e-10
"""The floor of a level's probability and of a count's mean, so that no new row is impossible in every cluster."""


class Independent(VectorizedComponent[S]):
    """A family for which a missing column simply drops out of the product."""

    @abstractmethod
    def _evaluate_block(self, block: Block) -> tuple[Array, Callable[[Array], S]]:
        """Do `BlockStack.evaluate_block`, for a stacked instance."""

    @abstractmethod
    def _quantiles(self, column: int, q: Array) -> Array:
        """Return the least values of a single component's column at which its distribution function reaches q."""

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        q = np.maximum(rng.random((self.n_features, n)), 2.0**-54)
        return np.column_stack([self._quantiles(j, own) for j, own in enumerate(q)])

    def _evaluate(self, columns: Array) -> tuple[Array, Callable[[Array], S]]:
        return self._evaluate_block(Block.of(columns.T))

    def _as_stack(self) -> Stack:
        return IndependentStack(self)

    def _law_covariance(self) -> Array:
        return np.diag(self._law_variances())

    @classmethod
    def _workload(cls, options: Mapping[str, Any]) -> Workload:
        return Workload(by_column=True)

    def _footing(self) -> Footing:
        return Footing(usual_ample_rows(0), by_column=True)


@attrs.frozen(eq=False, slots=False)
class IndependentStack(BlockStack, VectorizedStack):
    stacked: Independent[Any]

    def evaluate_block(self, block: Block) -> Evaluation:
        return self.stacked._evaluate_block(block)

    def filled(self, block: Block, keys: np.ndarray | None) -> Array:
        component, gaps = self.stacked._unstack(0)[0], np.isnan(block.X)
        if keys is None:
            return np.where(gaps, component._law_mean(), block.X)
        result = block.X.copy()
        for j in np.flatnonzero(gaps.any(axis=0)).tolist():
            result[gaps[:, j], j] = component._quantiles(j, keyed_uniforms(keys[gaps[:, j]], 1 + j, 1)[:, 0])
        return result


class Links:
    """Links each value of some rows to its slot in a table. It is sparse, so nothing grows with rows × slots."""

    def __init__(self, slots: np.ndarray, seen: np.ndarray, n_slots: int) -> None:
        """`slots` and `seen` have shape (p, n). A value that was not seen is linked to nothing."""
        p, n = slots.shape
        entries = np.ravel(seen.T).astype(float), np.ravel(slots.T), np.arange(0, n * p + 1, p, dtype=slots.dtype)
        self._by_row = sparse.csr_array(entries, shape=(n, n_slots))
        self._by_slot = self._by_row.T

    def row_sums(self, table: Array) -> Array:
        """Sum each row's entries of a finite table: shape (..., K) to (..., n)."""
        return _along_last(self._by_row, table)

    def tally(self, weights: Array) -> Array:
        """Return the weight in each slot: shape (..., n) to (..., K)."""
        return _along_last(self._by_slot, weights)


def _along_last(matrix: Any, values: Array) -> Array:
    products = matrix @ values.reshape(-1, values.shape[-1]).T
    return np.ascontiguousarray(products.T).reshape(*values.shape[:-1], -1)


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
