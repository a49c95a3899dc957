"""The rows on which a family is checked when its author gives none."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from mixframe.basics.aliases import Array
from mixframe.protocol.support import Support


def default_rows(supports: Sequence[Support], rng: np.random.Generator) -> Array:
    """Return skewed, correlated rows within the supports. Real columns are positive too."""
    p = len(supports)
    mixing = np.eye(p) * np.arange(1, p + 1) + np.triu(np.full((p, p), 0.6), 1)
    sizes = (rng.gamma(4, 0.5, (600, p)) * np.exp(rng.normal(0, 0.2, (600, 1)))) @ mixing
    X = np.column_stack([_within(support, size, rng) for support, size in zip(supports, sizes.T, strict=True)])
    for j, support in enumerate(supports):
        if support.heaps:
            X[:, j] = np.where(rng.random(len(X)) < 0.3, rng.choice(support.heaps, len(X)), X[:, j])
    return X


def _within(support: Support, size: Array, rng: np.random.Generator) -> Array:
    standard = (size - size.mean()) / size.std()
    if support.periodic:
        # Across the seam, where a family that takes angles for numbers goes wrong.
        return support.fold(support.upper + support.width * (standard / 12 - 0.03))
    if math.isfinite(support.width):
        share = expit(0.7 * standard - 0.5)
        return support.lower + (rng.binomial(int(support.width), share) if support.discrete else support.width * share)
    distance: Array = rng.poisson(2 * size).astype(float) if support.discrete else size + 3
    if math.isfinite(support.upper):
        return support.upper - distance
    return distance + (support.lower if math.isfinite(support.lower) else 0.0)
