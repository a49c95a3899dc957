"""Rows visited in cache-sized blocks, with results summed in a fixed order."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import repeat
from typing import Any, TypeVar

import attrs
import joblib
import numpy as np

from mixframe.basics.aliases import Array, Labels, Names
from mixframe.basics.lazy import lazy
from mixframe.data.impossible import Mapped, Verdicts, warn_of_impossible
from mixframe.data.mirroring import table_like
from mixframe.data.passes import on_blocks
from mixframe.data.schema import Schema
from mixframe.data.tables import Infinities
from mixframe.data.threads import one_native_thread
from mixframe.data.values import unmasked
from mixframe.numerics.patterns import Patterns, has_gaps

T = TypeVar("T")

_BLOCK_VALUES = 160_000
_BLOCK_ROWS = (512, 32_768)
_CACHE_LINE = 8
_KEPT_VALUES = 500_000
"""Data with no more values than this keep their blocks between passes."""


@attrs.frozen(eq=False, slots=False)
class Block:
    """Some rows as float64, stored column by column so that `X.T` is contiguous. NaN is a missing value."""

    X: Array
    index: Labels
    weights: Array | None = None
    classes: Labels | None = None

    @lazy
    def patterns(self) -> Patterns | None:
        """The rows by their gaps, or None if they have none."""
        return Patterns.of(self.X)

    @lazy
    def derived(self) -> dict[Any, Any]:
        """What has been computed from X alone, kept for the next pass if this block is."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("patterns", "derived")}

    @property
    def dense_weights(self) -> Array:
        return np.ones(len(self.X)) if self.weights is None else self.weights

    def total(self, values: Array) -> float:
        return float(np.add.reduce(values) if self.weights is None else values @ self.weights)

    def select(self, keep: Any) -> "Block":
        return Block(np.asfortranarray(self.X[keep]), self.index[keep], *_pick(keep, self.weights, self.classes))

    @staticmethod
    def join(blocks: Sequence["Block"]) -> "Block":
        X, *rest = (
            None if parts[0] is None else np.concatenate(parts)
            for parts in zip(*(attrs.astuple(block, recurse=False) for block in blocks), strict=True)
        )
        return Block(np.asfortranarray(X), *rest)  # type: ignore[arg-type]


def _pick(rows: Any, *columns: Any) -> list[Any]:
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


@attrs.frozen(eq=False, slots=False)
class Rows(ABC):
    """A table with optional row weights and classes. `reduce` never visits empty rows, or those of zero weight.

    `keep` maps row numbers to a mask, and hides the other rows. `schema` has made X of the user's table, unless
    that was all numbers, for a plain family.
    """

    X: Any
    weights: Any = None
    classes: Any = None
    names: Names = None
    n_jobs: int = 1
    keep: Callable[[Labels], np.ndarray] | None = None
    schema: Schema | None = attrs.field(default=None, kw_only=True)

    @abstractmethod
    def reduce(self, function: Callable[[Block], Any]) -> Any:
        """Sum `function` over the blocks in row order, passing over None."""

    @abstractmethod
    def map_blocks(self, function: Callable[[Block], Mapped], dtype: Any, width: int | None = None) -> Any:
        """Apply `function` to all rows, giving one value or `width` values for each.

        Infinite values are an error. The rows that it marks as impossible are named in one warning.
        """

    def map(self, function: Callable[[Array], Mapped], dtype: Any, width: int | None = None) -> Any:
        """Do `map_blocks` with a function of the values alone."""
        return self.map_blocks(partial(_of_values, function), dtype, width)

    def map_tables(self, function: Callable[[Block], Mapped], X: Any, count: int) -> list[Any]:
        """Map each row to `count` rows side by side, and return those as so many tables of the kind of X."""
        p = self.X.shape[1]
        values = self.map_blocks(function, float, count * p)
        parts = [values] if count == 1 else (values[:, k * p : (k + 1) * p].copy() for k in range(count))
        return [table_like(part, X, self.schema) for part in parts]

    def by_position(self) -> "Rows":
        """Return rows whose `map` gives arrays in the order of `X`, `weights` and `classes`.

        Otherwise its results are for the user, and follow the user's table even if Dask shuffles it.
        """
        return self

    @abstractmethod
    def gather(self, select: Callable[[Block], Block]) -> Any:
        """Join the selected rows into one block, in the form that `run` takes."""

    @abstractmethod
    def run(self, jobs: Sequence[Callable[[Block], T]], gathered: Any, brief: bool = False) -> Iterable[T]:
        """Call each job on gathered rows, in parallel, and return the results in order.

        `brief` jobs are not worth starting processes for.
        """

    def counted_weights(self) -> Any:
        """Return the weight of each row, with zero for an empty one."""
        return self.by_position().map(_has_values, float) * (1.0 if self.weights is None else self.weights)

    def require_finite(self) -> None:
        """Refuse infinite values."""
        if infinities := self.reduce(_find_infinities):
            raise infinities.error(self.names)


def _has_values(X: Array) -> Any:
    return ~np.isnan(X).all(axis=1)


def _of_values(function: Callable[[Array], Mapped], block: Block) -> Mapped:
    return function(block.X)


def _find_infinities(block: Block) -> Infinities | None:
    return Infinities.find(block.X, block.index)


def selected(select: Callable[[Block], Block], block: Block) -> list[Block]:
    return [select(block)]


def run_capped(job: Callable[[Block], T], block: Block) -> T:
    with one_native_thread():
        return job(block)


@attrs.frozen(eq=False, slots=False)
class LocalRows(Rows):
    """Rows in an array, memory map or `SlicedMatrix` of any real type. Only one block at a time is converted."""

    first_row: int = 0

    @lazy
    def _spans(self) -> list[slice]:
        return block_spans(*self.X.shape)

    @lazy
    def _kept_blocks(self) -> list[Block]:
        return [self._read(span) for span in self._spans]

    def _values(self, span: slice) -> Array:
        values = np.asfortranarray(unmasked(self.X[span]), dtype=float)
        values.flags.writeable = False
        return values

    def _read(self, span: slice) -> Block:
        weights, classes = _pick(span, self.weights, self.classes)
        index = np.arange(self.first_row + span.start, self.first_row + span.stop)
        block = Block(self._values(span), index, None if weights is None else weights.astype(float), classes)
        if self.keep is not None:
            block = block.select(self.keep(index))
        if block.weights is not None and not block.weights.all():
            block = block.select(block.weights > 0)
        if has_gaps(block.X[:, 0]) and (empty := np.isnan(block.X).all(axis=1)).any():
            block = block.select(~empty)
        return block

    def _each(self, function: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
        quietly = partial(on_blocks, function)
        if self.n_jobs == 1 or len(items) < 2:
            yield from map(quietly, items)
        else:
            with ThreadPoolExecutor(self.n_jobs) as pool:
                yield from pool.map(quietly, items)

    def reduce(self, function: Callable[[Block], Any]) -> Any:
        is_kept = self.X.size <= _KEPT_VALUES
        if is_kept and len(blocks := self._kept_blocks) == 1:
            return on_blocks(function, blocks[0]) if len(blocks[0].X) else None

        def visit(item: Block | slice) -> Any:
            block = item if isinstance(item, Block) else self._read(item)
            return function(block) if len(block.X) else None

        return add_up(self._each(visit, self._kept_blocks if is_kept else self._spans))

    def map_blocks(self, function: Callable[[Block], Mapped], dtype: Any, width: int | None = None) -> Any:
        result = np.empty(len(self.X) if width is None else (len(self.X), width), dtype)
        impossible: list[Labels] = []

        def fill(span: slice) -> Infinities | None:
            block = Block(self._values(span), np.arange(self.first_row + span.start, self.first_row + span.stop))
            if infinities := _find_infinities(block):
                return infinities
            values = function(block)
            if isinstance(values, Verdicts):
                impossible.append(block.index[values.impossible])
                values = values.values
            result[span] = values
            return None

        with one_native_thread():
            if infinities := add_up(self._each(fill, self._spans)):
                raise infinities.error(self.names)
        warn_of_impossible(impossible)
        return result

    def gather(self, select: Callable[[Block], Block]) -> Block:
        return Block.join(self.reduce(partial(selected, select)))

    def run(self, jobs: Sequence[Callable[[Block], T]], gathered: Block, brief: bool = False) -> Iterable[T]:
        if self.n_jobs == 1 or len(jobs) < 2:
            return map(operator.call, jobs, repeat(gathered))
        pool = job_pool(self.n_jobs, prefer="threads" if brief else None)
        return pool(joblib.delayed(run_capped)(job, gathered) for job in jobs)


def job_pool(n_jobs: int | None, prefer: str | None = None) -> joblib.Parallel:
    """Return joblib's pool, which yields its results one by one if the backend can."""
    backend, _ = joblib.parallel.get_active_backend()
    return joblib.Parallel(
        n_jobs, prefer=prefer, return_as="generator" if backend.supports_return_generator else "list"
    )
