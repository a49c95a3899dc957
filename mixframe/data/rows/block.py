"""Some rows of numbers, few enough to stay in the cache."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Labels
from mixframe.basics.lazy import lazy
from mixframe.numerics.patterns import Patterns

T = TypeVar("T")

_BLOCK_VALUES = 160_000
_BLOCK_ROWS = (512, 32_768)
_CACHE_LINE = 8


@attrs.frozen(eq=False, slots=False)
class Block:
    """Some rows as float64, stored column by column so that `X.T` is contiguous. NaN is a missing value.

    `given` has further columns of the same rows, which are not modelled: covariates, for example.
    """

    X: Array
    index: Labels
    weights: Array | None = None
    classes: Labels | None = None
    given: Array | None = None

    @classmethod
    def of(cls, X: Array) -> "Block":
        """Return rows that are numbered from 0, and have no weights."""
        return cls(X, np.arange(len(X)))

    @classmethod
    def split(
        cls, values: Array, p: int, index: Labels, weights: Array | None = None, classes: Labels | None = None
    ) -> "Block":
        """Return rows of which the columns after the first p are given."""
        return cls(values[:, :p], index, weights, classes, values[:, p:] if values.shape[1] > p else None)

    @lazy
    def patterns(self) -> Patterns | None:
        """The rows by their gaps, or None if they have none."""
        return Patterns.of(self.X)

    @lazy
    def has_values(self) -> Array:
        """One for each row, or zero if it is wholly empty."""
        return np.where(np.isnan(self.X).all(axis=1), 0.0, 1.0)

    @property
    def all_columns(self) -> Array:
        """X, and then the given columns."""
        return self.X if self.given is None else np.concatenate([self.X, self.given], axis=1)

    def view(self, key: Hashable, function: "Callable[[Block], T]") -> T:
        """Return a function of the block, such as some of its columns. It is kept under `key` for later passes."""
        if key not in self._views:
            self._views[key] = function(self)
        return self._views[key]

    @lazy
    def _views(self) -> dict[Hashable, Any]:
        return {}

    def with_values(self, X: Array) -> "Block":
        """Return the same rows with other values, or with other columns."""
        return attrs.evolve(self, X=X)

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    @lazy
    def dense_weights(self) -> Array:
        return np.ones(len(self.X)) if self.weights is None else self.weights

    def total(self, values: Array) -> float:
        return float(np.add.reduce(values) if self.weights is None else values @ self.weights)

    def select(self, keep: Any) -> "Block":
        return Block(
            np.asfortranarray(self.X[keep]), self.index[keep], *pick_rows(keep, self.weights, self.classes, self.given)
        )

    @staticmethod
    def join(blocks: Sequence["Block"]) -> "Block":
        X, *rest = (
            None if parts[0] is None else np.concatenate(parts)
            for parts in zip(*(attrs.astuple(block, recurse=False) for block in blocks), strict=True)
        )
        return Block(np.asfortranarray(X), *rest)  # type: ignore[arg-type]


def pick_rows(rows: Any, *columns: Any) -> list[Any]:
    return [None if column is None else column[rows] for column in columns]


def block_spans(n: int, p: int) -> list[slice]:
    """Cut n rows into blocks that suit the cache, and that two threads can share equally."""
    most = min(max(_BLOCK_VALUES // p, _BLOCK_ROWS[0]), _BLOCK_ROWS[1])
    if n <= most:
        return [slice(0, n)] if n else []
    lines = math.ceil(n / (2 * math.ceil(n / (2 * most))) / _CACHE_LINE)
    # Columns that lie an odd number of lines apart do not compete for the same places in the cache.
    size = (lines | 1) * _CACHE_LINE
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


def add_up(parts: Iterable[Any]) -> Any:
    """Sum from left to right, passing over None."""
    total = None
    for part in parts:
        if part is not None:
            total = part if total is None else total + part
    return total
