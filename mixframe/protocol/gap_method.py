"""The hook through which a family brings its own method for missing values."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from mixframe.basics.aliases import Array
from mixframe.numerics.patterns import Group

Evaluation = tuple[Array, Callable[[Array], Any]]
"""Log-densities (M, G, n), and the function from such weights to statistics."""

Uniforms = Callable[[int], Array]
"""From a count c to an (n, c) array of uniform numbers, one row for each row of a group."""


class GapMethod(ABC):
    """How one stack evaluates and fills rows with gaps. `Stack._gap_method` returns it.

    A `Group` holds rows that have equally many gaps. `means` and `draws` are called only for a stack of one component.
    """

    def n_nodes(self, k: int) -> int:
        """Return the number of points at which a row with k gaps is evaluated, which sets the size of a group."""
        return 1

    @abstractmethod
    def evaluate(self, group: Group) -> Evaluation:
        """Return the log-densities of the observed values, and the statistics expected of the whole rows."""

    @abstractmethod
    def means(self, group: Group) -> Array:
        """Return the conditional means of the gaps: shape (n, k)."""

    @abstractmethod
    def draws(self, group: Group, uniforms: Uniforms) -> Array:
        """Draw each row's gaps from their conditional law: shape (n, k)."""
