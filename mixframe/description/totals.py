"""The sums over all rows from which a description is made. They take one pass, in bounded memory."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np
from scipy.special import entr

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.data.survey.moments import Scatter
from mixframe.description.traits import Trait


@attrs.frozen(eq=False)
class Totals:
    """Sums by the rows' labels, of which there are K.

    Attributes
    ----------
    sizes : ndarray of shape (K,)
        The weight of each label.
    confusion : ndarray of shape (K, K)
        In row g, the weight that is expected to be from group g and to have each label.
    moments : list of Scatter
        For each label, those of the traits' scores.
    counts : list of ndarray
        For each trait, the weight that each label has at each of its `places`, gaps aside.
    """

    sizes: Array
    confusion: Array
    entropy: float
    moments: list[Scatter]
    counts: list[Array]

    @classmethod
    def of(cls, probabilities: Callable[[Block], Array], traits: Sequence[Trait], block: Block) -> "Totals":
        shares, values = probabilities(block), block.all_columns
        weights, labels, size = block.dense_weights * shares.any(axis=1), shares.argmax(axis=1), shares.shape[1]
        scores = np.transpose([trait.scores(x) for trait, x in zip(traits, values.T, strict=True)])
        counts = []
        for trait, x in zip(traits, values.T, strict=True):
            width = len(trait.codes) + 2
            counts.append(
                np.bincount(labels * width + trait.places(x), weights, size * width).reshape(size, -1)[:, :-1]
            )
        return cls(
            np.bincount(labels, weights, size).astype(float),
            (shares.T * weights) @ np.eye(size)[labels],
            float(weights @ entr(shares).sum(axis=1)),
            [_moments(scores[labels == k], weights[labels == k]) for k in range(size)],
            counts,  # type: ignore[arg-type]
        )

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            self.sizes + other.sizes,
            self.confusion + other.confusion,
            self.entropy + other.entropy,
            [a + b for a, b in zip(self.moments, other.moments, strict=True)],
            [a + b for a, b in zip(self.counts, other.counts, strict=True)],
        )

    @property
    def classification(self) -> Array:
        """In row g, the probability of each label for a row from group g."""
        with np.errstate(invalid="ignore"):
            return self.confusion / self.confusion.sum(axis=1, keepdims=True)

    @property
    def relative_entropy(self) -> float:
        return float(1 - self.entropy / (self.sizes.sum() * np.log(size))) if (size := len(self.sizes)) > 1 else 1.0


def _moments(scores: Array, weights: Array) -> Scatter:
    if not len(scores):
        scores, weights = np.full((1, scores.shape[1]), np.nan), np.zeros(1)
    return Scatter.of_observed(Block(scores, np.arange(len(scores)), weights))
