"""The base of the built-in families: one unchecked kernel behind checked public methods."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array, Seed
from mixframe.basics.arguments import generator, whole_number
from mixframe.components.base import Component, S
from mixframe.data.tables import finite_matrix


class FusedComponent(Component[S]):
    """A family whose density and statistics come from one computation on a block."""

    @abstractmethod
    def _evaluate(self, columns: Array) -> tuple[Array, Callable[[Array], S]]:
        """Do the work of `evaluate` on the transposed block, of shape (p, n)."""

    @abstractmethod
    def _draw(self, n: int, rng: np.random.Generator) -> Array: ...

    def evaluate(self, X: Array) -> tuple[Array, Callable[[Array], S]]:
        return self._evaluate(X.T)

    def log_density(self, X: Any) -> Array:
        """Return the log-density of each row: shape (n, p) to (n,)."""
        return self._evaluate(finite_matrix(X, self.n_features).T)[0]

    def e_step_stats(self, X: Any, weights: Array) -> S:
        return self._evaluate(finite_matrix(X, self.n_features).T)[1](np.asarray(weights, dtype=float))

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Draw n rows, with a generator or a seed."""
        return self._draw(whole_number(n, "n", 0), generator(rng))
