"""Gaps under MSSAL. Along one missing column its log-density is piecewise linear, and the integral is exact."""

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.gaps.proposal import Proposal
from mixframe.gaps.quadrature import Nodes
from mixframe.kit.rotated.rotated_gaps import RotatedGaps, Stacked
from mixframe.kit.rotated.turning import to_columns
from mixframe.numerics.patterns import Group

_TAIL = 40.0
"""The outer pieces end where the log-density has fallen by this much."""
_FAR = 1e4


@attrs.frozen(eq=False, slots=False)
class LaplaceGaps(RotatedGaps):
    """The exact rule for a row with one gap, and a lattice for more."""

    def _rough_moments(self) -> tuple[Array, Array]:
        return self.stacked.location + to_columns(
            self.stacked.rotation, self.stacked.skewness
        ), self.stacked._axis_variances()

    def n_nodes(self, k: int) -> int:
        return 2 * self.stacked.n_features + 2 if k == 1 else super().n_nodes(k)

    def nodes(self, group: Group, rule: tuple[Array, Array] | None = None) -> Nodes:
        if rule is not None or group.n_gaps > 1:
            return super().nodes(group, rule)
        values, log_masses = line_rule(self.stacked, group)
        return Nodes(values, log_masses, lambda weights: self._at(group, values)[1](weights))

    def _proposal(self, group: Group, rule: tuple[Array, Array]) -> Proposal:
        # The moments are exact and the error comes from the kinks, so a trial of the rule would not help.
        return Proposal.given(self._guide, group)


def line_rule(stacked: Stacked, group: Group) -> tuple[Array, Array]:
    """Return nodes (M, G, n, 1, N) and their log masses (M, G, n, N), two for each piece between knots.

    The two have the piece's mass, mean and variance. The signs of y are constant on a piece, so sums
    of y, y², sign(y) and their products are exact too. Softened signs, which only steer the solver, are not.
    """
    column, gamma = group.gaps[0], stacked._gamma[..., None, :]
    lean, rate = (stacked.skewness / stacked.scales)[..., None, :], gamma / stacked.scales[..., None, :]
    # The line is y = start + t × direction, where t is the missing value less its location.
    start = ((group.columns - stacked.location[..., None]) * group.observed).mT @ stacked.rotation
    direction = stacked.rotation.take(column, -2)
    drops = rate * np.abs(direction)
    steepness = np.add.reduce(drops, -1, keepdims=True)
    # An axis that is nearly square to the line has its knot so far out that sums from there would cancel.
    reach = _FAR * (1 + np.vecdot(rate, np.abs(start))[..., None]) / steepness
    knots = np.clip(-start / np.where(np.abs(direction) > 1e-100, direction, 1e-100), -reach, reach)
    order = np.argsort(knots, -1)
    knots, drops = np.take_along_axis(knots, order, -1), np.take_along_axis(drops, order, -1)

    rise = np.vecdot(lean, direction)[..., None] + steepness
    slopes = np.concatenate([rise, rise - 2 * np.cumsum(drops, -1)], -1)
    first, last = (_TAIL / np.maximum(s, 1e-12 * steepness) for s in (rise, -slopes[..., -1:]))
    edges = np.concatenate([knots[..., :1] - first, knots, knots[..., -1:] + last], -1)
    widths = edges[..., 1:] - edges[..., :-1]
    changes = slopes * widths
    y = start + knots[..., :1] * direction
    at_first = (np.vecdot(lean, y) - np.vecdot(rate, np.abs(y)) - np.add.reduce(np.log(gamma), -1))[..., None]
    peaks = (at_first - changes[..., :1]) + np.cumsum(changes, -1) - np.minimum(changes, 0)

    decay = np.maximum(np.abs(changes), 1e-100)
    with np.errstate(divide="ignore"):
        log_masses = peaks + np.log(widths * -np.expm1(-decay) / decay)
    near, far, far_share = _two_points(decay)
    rising = changes > 0
    origins = np.where(rising, edges[..., 1:], edges[..., :-1]) + stacked.location.take(column, -1)[..., None]
    spans = np.where(rising, -widths, widths)
    nodes = np.concatenate([origins + spans * near, origins + spans * far], -1)
    return nodes[..., None, :], np.concatenate([log_masses + np.log1p(-far_share), log_masses + np.log(far_share)], -1)


def _two_points(decay: Array) -> tuple[Array, Array, Array]:
    """Return two points in (0, 1), and the second's share, with the mean and variance of exp(−decay × t) there."""
    decay = np.maximum(decay, 1e-4)
    inverse, excess = 1 / decay, 1 / np.expm1(np.minimum(decay, 100))
    mean, sd = inverse - excess, np.sqrt(inverse * inverse - excess * (1 + excess))
    # For a whole exponential tail, this is Gauss and Laguerre's rule.
    odds = np.maximum(mean / (1 - mean), 3 - np.sqrt(8))
    root = np.sqrt(odds)
    return mean - sd * root, mean + sd / root, odds / (1 + odds)
