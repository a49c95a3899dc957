"""Integrate over a row's gaps: fill them at fixed nodes, and treat the completions as weighted rows."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.gaps.drawing import choose_node
from mixframe.numerics.lattice import lattice_rule, lattice_size, stretched, unit_lattice
from mixframe.numerics.patterns import Group
from mixframe.numerics.softmax import node_shares, normalize
from mixframe.protocol.gap_method import Evaluation, GapMethod, Uniforms

_LEAST_FOR_DRAWS = 149
_FOR_MEANS = 2003
"""A mean is wanted once, and not in every pass, so it can afford more nodes."""


class Nodes(NamedTuple):
    """Values (M, G, n, k, N) for the gaps, and their log masses (M, G, n, N), which sum to a row's density.

    `summarize` takes the completions' weights, of shape (M, G, nN).
    """

    values: Array
    log_masses: Array
    summarize: Callable[[Array], Any]


class Quadrature(GapMethod):
    """The nodes depend on the parameters and the row alone, so the result is a fixed function of those."""

    @abstractmethod
    def nodes(self, group: Group, rule: tuple[Array, Array] | None = None) -> Nodes:
        """Place the usual nodes for each row, or else those of the given rule."""

    def evaluate(self, group: Group) -> Evaluation:
        _, shares, summarize = self.nodes(group)
        log_density = normalize(shares, axis=-1)
        return log_density, lambda weights: summarize((shares * weights[..., None]).reshape(*weights.shape[:2], -1))

    def means(self, group: Group) -> Array:
        k = group.n_gaps
        values, log_masses, _ = self.nodes(group, lattice_rule(k, _FOR_MEANS) if k > 1 else None)
        return self._average(group, values[0, 0], node_shares(log_masses[0, 0]))

    def _average(self, group: Group, values: Array, shares: Array) -> Array:
        return np.vecdot(values, shares[:, None])

    def draws(self, group: Group, uniforms: Uniforms) -> Array:
        # Each row shifts the lattice at random, and then takes one node by its mass.
        k, u = group.n_gaps, uniforms(group.n_gaps + 1)
        points = (unit_lattice(k, max(lattice_size(k), _LEAST_FOR_DRAWS)) + u[:, :k, None]) % 1
        values, log_masses, _ = self.nodes(group, stretched(np.clip(points, 1e-12, 1 - 1e-12)))
        return values[0, 0, np.arange(group.n_rows), :, choose_node(node_shares(log_masses[0, 0]), u[:, k])]
