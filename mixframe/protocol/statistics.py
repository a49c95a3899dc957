"""The base of a family's sums."""

from typing import Self

import attrs

from mixframe.basics.aliases import Array


class Statistics:
    """A base for attrs classes of sums: `+` adds them field by field."""

    def __add__(self, other: Self) -> Self:
        fields = attrs.fields(type(self))  # type: ignore[arg-type]
        return type(self)(**{f.alias: getattr(self, f.name) + getattr(other, f.name) for f in fields})


@attrs.frozen(eq=False)
class Slopes(Statistics):
    """Sums for a step in the coefficients of p responses on k terms.

    The gradient is (p, k). The curvature is about (information / weight) ⊗ gram, of shapes (p, p), (1,) and (k, k).
    """

    gradient: Array
    gram: Array
    information: Array
    weight: Array

    @classmethod
    def of_scores(cls, scores: Array, terms: Array, weights: Array) -> Self:
        """Take the mean square of the scores (..., p, n) for the curvature, which suits any family."""
        weights = weights[..., None, :]
        weighted = scores * weights
        return cls(weighted @ terms.T, (terms * weights) @ terms.T, weighted @ scores.mT, weights.sum(axis=-1))
