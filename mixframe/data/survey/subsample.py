"""Draw the subsample on which starts are screened, without losing small clusters.

Rows are banded by their distance from the nearest dense region. Each band gets a quota on top of
a uniform share, so a thin band, such as a small cluster apart from the rest, is taken whole. Each
class of labelled rows gets a quota too. Weights undo the unequal chances.
"""

import copy
from functools import partial

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Labels
from mixframe.data.rows.block import Block
from mixframe.data.rows.source import Rows
from mixframe.data.survey.overview import DataSummary, filled_in
from mixframe.numerics.patterns import has_gaps

LARGE = 30_000
"""With more rows than this, starts are screened on a subsample."""

SUBSAMPLE_ROWS = 4000
"""About how many rows it has, unless the model needs more."""

_N_BANDS = 64
_N_ANCHORS = 24
_PILOT_ROWS = 1500


def uniforms(index: Labels, seed: int) -> Array:
    """Hash row numbers to [0, 1) with SplitMix64, so that a draw does not depend on the chunking."""
    z = (index.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed % 2**64)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@attrs.frozen(eq=False)
class Sampler:
    """The chance of each row to be drawn. Calling it on a block draws."""

    data: DataSummary
    anchors: Array
    band_chances: Array
    class_chances: Array
    weight_chance: float
    seed: int
    size: int

    @classmethod
    def design(cls, rows: Rows, n_rows: int, data: DataSummary, n_components: int, seed: int) -> "Sampler":
        p = len(data.center)
        size = max(SUBSAMPLE_ROWS, 20 * p * n_components)
        anchors = _anchors(rows, n_rows, data, seed + 1)
        counts = rows.reduce(partial(_count_strata, data, anchors, n_components))
        chances = max(200, 10 * p) / np.maximum(counts, 1)
        return cls(data, anchors, chances[:_N_BANDS], chances[_N_BANDS:], size / data.total_weight, seed, size)

    def chances(self, block: Block) -> Array:
        chances = self.band_chances[_bands(self.data, self.anchors, block)]
        chances += self.weight_chance * block.dense_weights
        if block.classes is not None:
            chances += self.class_chances[block.classes]
        return np.minimum(chances, 1)

    def __call__(self, block: Block) -> Block:
        return block.select(uniforms(block.index, self.seed) < self.chances(block))


def _anchors(rows: Rows, n_rows: int, data: DataSummary, seed: int) -> Array:
    """Pick random rows, less those with few neighbours: an anchor inside a small cluster would hide it."""
    pilot = rows.gather(partial(thin, _PILOT_ROWS / n_rows, seed))
    (anchors,) = rows.run([partial(_dense_rows, data, seed)], pilot)
    return anchors


def thin(chance: float, seed: int, block: Block) -> Block:
    return block.select(uniforms(block.index, seed) < chance)


def _dense_rows(data: DataSummary, seed: int, pilot: Block) -> Array:
    points = (filled_in(data, pilot.X) - data.center) / data.spread
    anchors = points[np.argsort(uniforms(pilot.index, seed))[:_N_ANCHORS]]
    nearest = _partial_distances(anchors, points).argmin(axis=0)
    return anchors[np.bincount(nearest, minlength=len(anchors)) >= 0.005 * len(points)]


def _partial_distances(anchors: Array, points: Array) -> Array:
    """Squared distances (anchors, points), less each point's squared length."""
    distances = (-2 * anchors) @ points.T
    distances += (anchors**2).sum(axis=1)[:, None]
    return distances


def _bands(data: DataSummary, anchors: Array, block: Block) -> Labels:
    points = (block.X - data.center) / data.spread
    if has_gaps(points):
        observed = ~np.isnan(points)
        points, n_observed = np.where(observed, points, 0), observed.sum(axis=1)
        distances = (-2 * anchors) @ points.T + anchors**2 @ observed.T
    else:
        distances, n_observed = _partial_distances(anchors, points), points.shape[1]
    nearest = distances.min(axis=0) + np.einsum("ij,ij->i", points, points)
    octaves = np.log2(np.maximum(nearest / n_observed, 2.0**-8)) + 8
    return np.minimum(2 * octaves, _N_BANDS - 1).astype(np.intp)


def _count_strata(data: DataSummary, anchors: Array, n_classes: int, block: Block) -> Labels:
    """Count the rows of each band, then of each class, with the unlabelled last."""
    strata = [_bands(data, anchors, block)]
    if block.classes is not None:
        strata.append(_N_BANDS + block.classes.astype(np.intp) % (n_classes + 1))
    return np.bincount(np.concatenate(strata), minlength=_N_BANDS + n_classes + 1)


def sample_of(rows: Rows, size: int) -> Block:
    """Return the rows that count, or a fixed sample of about so many."""
    (block,) = rows.run([copy.copy], rows.gather(partial(thin, size / len(rows.X), 0)))
    return block
