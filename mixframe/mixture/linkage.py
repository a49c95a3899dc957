"""Join components into clusters by single linkage on their overlaps, which follows a ring, a slab or a curve."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import entr

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.mixture.finite import Mixture, scorer_of

Group: TypeAlias = tuple[int, ...]

DRAWS = 20_000
_OVERLAPS = (0.003, 0.3)
"""Components that overlap less than the first are plainly apart, and those beyond the second plainly touch."""
FEWEST_TO_LINK = 5
"""Fewer components make no chain, and are left as they are."""


class Link(NamedTuple):
    """The clusters after a step of linkage, and the overlap of the two components that it joined."""

    groups: tuple[Group, ...]
    overlap: float


def overlap_of(entropies: Array, sizes: Array) -> Array:
    """Return the entropy that joining two clusters removes, as a share of what it would remove if they coincided.

    The first axes hold the figures of the two clusters and of their union.
    """
    most = entr(sizes[0]) + entr(sizes[1]) - entr(sizes[2])
    gain = np.maximum(entropies[0] + entropies[1] - entropies[2], 0.0)
    return np.divide(gain, most, out=np.ones(np.shape(most)), where=most > 0)


def links_of(mixture: Mixture, block: Block | None = None) -> list[Link]:
    """Join the clusters' components one pair at a time. Overlaps come from a fixed sample, or else from given rows."""
    block = block or Block.of(np.asfortranarray(mixture.sample(DRAWS, 0)))
    with np.errstate(all="ignore"):
        shares = scorer_of(mixture).responsibilities(block).T
    overlaps = {}
    for a, b in combinations(np.flatnonzero(mixture.component_labels >= 0).tolist(), 2):
        trio = np.array([shares[a], shares[b], np.minimum(shares[a] + shares[b], 1)])
        overlaps[a, b] = float(overlap_of(entr(trio) @ block.dense_weights, trio @ block.dense_weights))

    group_of: dict[int, Group] = {g: (g,) for pair in overlaps for g in pair}
    links = []
    for a, b in sorted(overlaps, key=overlaps.__getitem__, reverse=True):
        if group_of[a] != group_of[b]:
            union = tuple(sorted(group_of[a] + group_of[b]))
            group_of |= dict.fromkeys(union, union)
            links.append(Link(tuple(sorted(set(group_of.values()))), overlaps[a, b]))
    return links


def n_linked_clusters(links: Sequence[Link]) -> int:
    """Return the number of clusters at the largest step between the links' overlaps, on a log scale."""
    if len(links) + 1 < FEWEST_TO_LINK:
        return len(links) + 1
    overlaps = np.clip([_OVERLAPS[1], *(link.overlap for link in links)], *_OVERLAPS)
    return len(links) + 1 - int(np.argmax(-np.diff(np.log(overlaps))))
