"""Rows, wherever they are stored: they are visited in blocks, and the results are summed in a fixed order."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Labels, Names
from mixframe.data.rows.block import Block
from mixframe.data.rows.impossible import Mapped
from mixframe.data.rows.threads import one_native_thread
from mixframe.data.tables.conversion import Infinities
from mixframe.data.tables.mirroring import Filler, table_like
from mixframe.data.tables.schema import Schema

T = TypeVar("T")


@attrs.frozen(eq=False, slots=False)
class Rows(ABC):
    """A table with optional row weights and classes. `reduce` never visits empty rows, or those of zero weight.

    `keep` maps row numbers to a mask, and hides the other rows. `schema` has made X of the user's table, unless
    that was all numbers, for a plain family. X ends with the schema's given columns, if it has any.
    """

    X: Any
    weights: Any = None
    classes: Any = None
    names: Names = None
    n_jobs: int = 1
    keep: Callable[[Labels], np.ndarray] | None = None
    schema: Schema | None = attrs.field(default=None, kw_only=True)

    @property
    def n_features(self) -> int:
        """The number of columns that are modelled."""
        return len(self.schema.columns) if self.schema else self.X.shape[1]

    @abstractmethod
    def reduce(self, function: Callable[[Block], Any]) -> Any:
        """Sum `function` over the blocks in row order, passing over None."""

    @abstractmethod
    def map(self, function: Callable[[Block], Mapped], dtype: Any, width: int | None = None) -> Any:
        """Apply `function` to all rows, giving one value or `width` values for each.

        Infinite values are an error. The rows that it marks as impossible are named in one warning.
        """

    def map_tables(self, function: Callable[[Block], Mapped], X: Any, count: int) -> list[Any]:
        """Map each row to `count` rows side by side, and return those as so many tables of the kind of X."""
        p = self.n_features
        values = self.map(function, float, count * p)
        parts = [values] if count == 1 else (values[:, k * p : (k + 1) * p].copy() for k in range(count))
        filler = Filler.of(X, self.schema)
        return [table_like(part, X, filler) for part in parts]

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
        if infinities := self.reduce(find_infinities):
            raise infinities.error(self.names)


def _has_values(block: Block) -> Array:
    return block.has_values


def find_infinities(block: Block) -> Infinities | None:
    return Infinities.find(block.X, block.index)


def selected(select: Callable[[Block], Block], block: Block) -> list[Block]:
    return [select(block)]


def run_capped(job: Callable[[Block], T], block: Block) -> T:
    with one_native_thread():
        return job(block)
