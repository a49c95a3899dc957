"""Gaps under the multiple scaled families, a whole stack at a time."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import replace
from mixframe.gaps.drawing import inverse_cdf
from mixframe.gaps.proposal import Proposal, completed
from mixframe.gaps.quadrature import Nodes, Quadrature
from mixframe.numerics.geometry import Ellipsoids
from mixframe.numerics.lattice import lattice_rule, lattice_size
from mixframe.numerics.matrices import diagonal_of, identity
from mixframe.numerics.patterns import Group
from mixframe.numerics.softmax import node_shares
from mixframe.protocol.gap_method import Evaluation, GapMethod, Uniforms
from mixframe.protocol.leading_axes import in_parts, map_arrays

_CACHED_VALUES = 80_000

Stacked: TypeAlias = Any
"""A stacked `Rotated`. That class imports this file, and so cannot be named here."""


@attrs.frozen(eq=False, slots=False)
class RotatedGaps(Quadrature):
    """Rotated axes, on which the gaps are integrated numerically."""

    stacked: Stacked

    @cached_property
    def _guide(self) -> Ellipsoids:
        """An ellipsoid that resembles each component, by which the nodes are placed."""
        stacked, (location, variances) = self.stacked, self._rough_moments()
        scale = (stacked.rotation * variances[..., None, :]) @ stacked.rotation.mT
        return Ellipsoids(location, scale + 1e-12 * diagonal_of(scale)[..., None] * identity(stacked.n_features), None)

    def _rough_moments(self) -> tuple[Array, Array]:
        """Return about the mean, and about the variance along each axis."""
        return self.stacked.location, self.stacked._widths**2

    def n_nodes(self, k: int) -> int:
        return lattice_size(k)

    def nodes(self, group: Group, rule: tuple[Array, Array] | None = None) -> Nodes:
        usual = lattice_rule(group.n_gaps, lattice_size(group.n_gaps))
        values, log_weights = self._proposal(group, usual).place(*rule or usual)
        log_density, summarize = self._at(group, values)
        return Nodes(values, log_density + log_weights, summarize)

    def _proposal(self, group: Group, rule: tuple[Array, Array]) -> Proposal:
        """Find where each row's mass lies, by one trial of the rule."""
        return Proposal.given(self._guide, group).refined(*rule, lambda values: self._at(group, values)[0])

    def _at(self, group: Group, values: Array) -> tuple[Array, Callable[[Array], Any]]:
        """Evaluate the rows with their gaps set to each of the values (M, G, n, k, N)."""

        def evaluate(part: Any) -> Evaluation:
            return self.stacked._evaluate_part(completed(group, values[part]), part)

        at_once = max(_CACHED_VALUES // (group.columns.size * values.shape[-1]), 1)
        log_density, summarize = in_parts(evaluate, values.shape[:2], at_once)
        return log_density.reshape(*values.shape[:3], -1), summarize


@attrs.frozen(eq=False, slots=False)
class ColumnGaps(GapMethod):
    """Axes that are the columns. The density is exact, and a gap's statistics are those of its own axis's law."""

    stacked: Stacked

    @cached_property
    def _axes(self) -> Stacked:
        """Each axis as a component of one column, at zero: a stacked instance of shape (M, Gp)."""
        fields = {name: _by_axis(value) for name, value in self.stacked._per_axis().items()}
        zeros = np.zeros_like(fields["scales"])
        return replace(self.stacked, location=zeros, rotation=zeros + 1, **fields)

    def _at(self, steps: Array) -> Evaluation:
        """Evaluate each axis at multiples of its width."""
        return self._axes._evaluate_part(self._axes._widths[..., None] * steps)

    @cached_property
    def _peaks(self) -> Array:
        return self._at(np.zeros(1))[0].reshape(self.stacked.location.shape)

    def evaluate(self, group: Group) -> Evaluation:
        # Put each gap at its location, and then take out what that added.
        gaps = 1 - group.observed
        log_density, summarize = self.stacked._evaluate_part(group.columns + self.stacked.location[..., None] * gaps)

        def summarize_all(weights: Array) -> Any:
            steps, log_weights = _half_lines(0.15)
            values, of_axes = self._at(np.append(steps, 0))
            shares = node_shares(values[..., :-1] + log_weights)
            masses = np.concatenate([shares, np.full_like(shares[..., :1], -1)], -1) * _by_axis(weights @ gaps.T)
            return map_arrays(_corrected, summarize(weights), of_axes(masses))

        return log_density - self._peaks @ gaps, summarize_all

    def means(self, group: Group) -> Array:
        steps, log_weights = _half_lines(0.1)
        mean_steps = node_shares(self._at(steps)[0] + log_weights)[0] @ steps
        return (self.stacked.location + self.stacked._widths * mean_steps)[0, 0, group.gaps.T]

    def draws(self, group: Group, uniforms: Uniforms) -> Array:
        steps, log_weights = _half_lines(0.01)
        shares, u = node_shares(self._at(steps)[0] + log_weights)[0], uniforms(group.n_gaps)
        for j in np.unique(group.missing).tolist():
            mine = j == group.gaps.T
            u[mine] = self.stacked.location[0, 0, j] + self.stacked._widths[0, 0, j] * inverse_cdf(
                steps, shares[j], u[mine]
            )
        return u


def _by_axis(values: Array) -> Array:
    return values.reshape(len(values), -1, 1)


def _corrected(sums: Array, by_axis: Array) -> Array:
    """Add the sums of single axes to those of their components. One that has no entry for each axis needs nothing."""
    places = [k for k in range(2, sums.ndim) if sums.shape[k] != by_axis.shape[k]]
    if not places:
        return sums
    (place,) = places
    own = by_axis.squeeze(place)
    return sums + np.moveaxis(own.reshape(*sums.shape[:2], -1, *own.shape[2:]), 2, place)


def _half_lines(spacing: float) -> tuple[Array, Array]:
    """Return the double exponential rule on each side of zero, where a law may have a kink, with log weights."""
    t = np.arange(-3.3, 3.6, spacing)
    logs = np.pi / 2 * np.sinh(t)
    log_weights = logs + np.log(np.cosh(t))
    return np.r_[-np.exp(logs[::-1]), np.exp(logs)], np.r_[log_weights[::-1], log_weights]
