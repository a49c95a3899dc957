"""Where to put the nodes at which a row's gaps are filled."""

from collections.abc import Callable

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.numerics.geometry import Ellipsoids
from mixframe.numerics.incomplete import Regressed
from mixframe.numerics.matrices import diagonal_of, identity
from mixframe.numerics.patterns import Group
from mixframe.numerics.softmax import normalize

GUIDE_DF = 4.0
"""The degrees of freedom of the t law that stands in for a component."""


@attrs.frozen(eq=False)
class Proposal:
    """For each row, a centre (..., n, k, 1) for its gaps and a triangular root (..., n, k, k) of their scale."""

    centers: Array
    roots: Array

    @classmethod
    def given(cls, guide: Ellipsoids, group: Group) -> "Proposal":
        """Condition a t law on the observed values."""
        geometry = Regressed(guide, group)
        centers = geometry.fill + guide.location.take(group.gaps, -1)
        roots = np.linalg.cholesky(np.moveaxis(geometry.residual, -1, -3)).take(group.pattern, -3)
        stretch = np.sqrt((GUIDE_DF + np.fmin(geometry.distances, 1e100)) / (GUIDE_DF + geometry.dimension))
        return cls(centers.mT[..., None], roots * stretch[..., None, None])

    def place(self, nodes: Array, log_weights: Array) -> tuple[Array, Array]:
        """Return each row's nodes (..., n, k, N) and their log weights (..., n, N)."""
        values = self.roots * nodes if nodes.shape[-2] == 1 else self.roots @ nodes
        values += self.centers
        return values, log_weights + np.add.reduce(np.log(diagonal_of(self.roots)), -1, keepdims=True)

    def refined(self, nodes: Array, log_weights: Array, log_density: Callable[[Array], Array]) -> "Proposal":
        """Move to where a trial of the nodes finds each row's mass."""
        k, shares = len(nodes), log_density(self.place(nodes, log_weights)[0]) + log_weights
        found = normalize(shares, axis=-1) > -np.inf
        # The moments of a heavy tail would spread the nodes too thinly, so far nodes count for less.
        shift = shares @ nodes.T * found[..., None]
        offsets = nodes - shift[..., None]
        shares = shares / (1 + np.add.reduce(offsets * offsets, -2) / (25 * k))
        shares /= np.add.reduce(shares, -1, keepdims=True)
        scatter = (offsets * shares[..., None, :]) @ offsets.mT
        # The fewer nodes share the mass, the more of the old scale is kept.
        kept = np.where(found, np.vecdot(shares, shares) ** (2 / k) / 4 ** (1 / k), 1)[..., None, None]
        trust = 1 - kept * (k > 1)
        roots = np.linalg.cholesky(trust * found[..., None, None] * scatter + kept * identity(k))
        return Proposal(self.centers + self.roots @ (trust * shift[..., None]), self.roots @ roots)


def completed(group: Group, values: Array) -> Array:
    """Return the columns (..., p, nN) of the group's rows, each with its N sets of values (..., n, k, N) put in."""
    lead, size = values.shape[:-3], values.shape[-1]
    columns = np.empty((*lead, group.columns.size, size))
    columns[...] = group.columns.reshape(-1, 1)
    columns[..., group.cells.T, :] = values
    return columns.reshape(*lead, len(group.columns), -1)
