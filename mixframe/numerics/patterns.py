"""Rows with missing values, sorted into groups that have the same number of them."""

import math

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.lazy import lazy

_GROUP_VALUES = 40_000
_LEAST_GROUP = 64


def has_gaps(X: Array) -> bool:
    return math.isnan(np.minimum.reduce(X, None, initial=0.0))


@attrs.frozen(eq=False, slots=False)
class Group:
    """n rows with k gaps each, in runs that have their gaps in the same columns.

    Attributes
    ----------
    columns : ndarray of shape (p, n)
        The values, with zero in the gaps.
    missing : ndarray of shape (k, u)
        The columns that each of the u patterns lacks.
    pattern : ndarray of shape (n,)
        The pattern of each row.
    firsts : ndarray of shape (u,)
        The first row of each pattern.
    """

    columns: Array
    missing: np.ndarray
    pattern: np.ndarray
    firsts: np.ndarray

    @classmethod
    def of(cls, columns: Array) -> "Group":
        """Describe rows that have equally many NaN."""
        gaps = np.isnan(columns)
        begins = np.ones(columns.shape[1], dtype=bool)
        np.any(gaps[:, 1:] != gaps[:, :-1], axis=0, out=begins[1:])
        firsts = np.flatnonzero(begins)
        missing = np.nonzero(gaps[:, firsts].T)[1].reshape(len(firsts), -1).T
        return cls(np.where(gaps, 0.0, columns), np.ascontiguousarray(missing), np.cumsum(begins) - 1, firsts)

    @property
    def n_gaps(self) -> int:
        return len(self.missing)

    @property
    def n_rows(self) -> int:
        return len(self.pattern)

    @lazy
    def gaps(self) -> np.ndarray:
        """The columns that each row lacks: shape (k, n)."""
        return self.missing.take(self.pattern, 1)

    @lazy
    def cells(self) -> np.ndarray:
        """The positions of the gaps in the flattened `columns`: shape (k, n)."""
        return self.gaps * self.n_rows + np.arange(self.n_rows)

    @lazy
    def pairs(self) -> np.ndarray:
        """The positions of each pattern's missing block in a flattened p × p matrix: shape (k, k, u)."""
        return self.missing[:, None] * len(self.columns) + self.missing

    @lazy
    def observed(self) -> Array:
        """One for a value and zero for a gap: shape (p, n)."""
        mask = np.ones(self.columns.size)
        mask[self.cells] = 0
        return mask.reshape(self.columns.shape)

    @lazy
    def X(self) -> Array:
        """The rows, with NaN in the gaps: shape (n, p)."""
        return np.where(self.observed > 0, self.columns, np.nan).T

    def split(self, size: int) -> list["Group"]:
        """Cut the group into parts of at most `size` rows."""
        if self.n_rows <= size:
            return [self]
        if size not in self._splits:
            columns = self.X.T
            self._splits[size] = [Group.of(columns[:, i : i + size].copy()) for i in range(0, self.n_rows, size)]
        return self._splits[size]

    @lazy
    def _splits(self) -> dict[int, list["Group"]]:
        return {}


@attrs.frozen(eq=False, slots=False)
class Patterns:
    """The rows of a block in groups, complete ones first. Wholly empty rows come last, and are in no group.

    `X` is the block itself, and `order` has its row numbers as sorted.
    """

    X: Array
    order: np.ndarray
    groups: list[Group]
    n_columns: int

    @classmethod
    def of(cls, X: Array) -> "Patterns | None":
        """Return None if nothing is missing."""
        if not has_gaps(X):
            return None
        columns = np.ascontiguousarray(X.T)
        gaps, p = np.isnan(columns), len(columns)
        counts = np.add.reduce(gaps, 0, dtype=np.min_scalar_type(p))
        order = np.lexsort((*_packed(gaps), counts))
        spans, start = [], 0
        for k, count in enumerate(np.bincount(counts)[:p].tolist()):
            size = max(_GROUP_VALUES // p, _LEAST_GROUP) if k else len(X)
            spans += [slice(first, min(first + size, start + count)) for first in range(start, start + count, size)]
            start += count
        return cls(X, order, [Group.of(columns.take(order[span], 1)) for span in spans], p)

    @lazy
    def ranks(self) -> np.ndarray:
        """The place of each row in the sorted order."""
        ranks = np.empty_like(self.order)
        ranks[self.order] = np.arange(len(ranks))
        return ranks


def _packed(gaps: np.ndarray) -> list[np.ndarray]:
    """Return each row's pattern as bytes, which sort in linear time."""
    bits = gaps.view(np.uint8) << (np.arange(len(gaps)) % 8).astype(np.uint8)[:, None]
    return [np.bitwise_or.reduce(bits[start : start + 8], 0) for start in range(0, len(gaps), 8)]
