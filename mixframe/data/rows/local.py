"""Rows in memory or on disk."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import repeat
from typing import Any, TypeVar

import attrs
import joblib
import numpy as np

from mixframe.basics.aliases import Array, Labels
from mixframe.basics.lazy import lazy
from mixframe.data.rows.block import Block, add_up, block_spans, pick_rows
from mixframe.data.rows.impossible import Mapped, Verdicts, warn_of_impossible
from mixframe.data.rows.passes import on_blocks
from mixframe.data.rows.source import Rows, find_infinities, run_capped, selected
from mixframe.data.rows.threads import one_native_thread
from mixframe.data.tables.conversion import Infinities
from mixframe.data.tables.values import unmasked
from mixframe.numerics.patterns import has_gaps

T = TypeVar("T")

_KEPT_VALUES = 500_000
"""Data with no more values than this keep their blocks between passes."""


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
        weights, classes = pick_rows(span, self.weights, self.classes)
        index = np.arange(self.first_row + span.start, self.first_row + span.stop)
        weights = None if weights is None else weights.astype(float)
        block = Block.split(self._values(span), self.n_features, index, weights, classes)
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

    def map(self, function: Callable[[Block], Mapped], dtype: Any, width: int | None = None) -> Any:
        result = np.empty(len(self.X) if width is None else (len(self.X), width), dtype)
        impossible: list[Labels] = []

        def fill(span: slice) -> Infinities | None:
            block = Block.split(self._values(span), self.n_features, np.arange(span.start, span.stop) + self.first_row)
            if infinities := find_infinities(block):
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
