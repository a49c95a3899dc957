"""Starts for regressions. Lines that cross share a centre, so no partition of the responses finds them."""

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.survey.floors import Floor
from mixframe.data.survey.overview import DataSummary
from mixframe.em.search.initializers import KMeans, memberships
from mixframe.em.search.sample import Sample
from mixframe.numerics.normal_equations import fitted_plane

_ROUNDS = 2


@attrs.frozen
class Lines:
    """Put a plane through a few random rows for each group. Then give each row to the nearest, and fit them again."""

    def __str__(self) -> str:
        return "lines"

    def __call__(self, sample: Sample, n_components: int, rng: np.random.Generator) -> Array:
        terms, Y, n_rows = sample.terms, sample.responses, sample.weights / sample.data.row_weight
        drawn = [sample.draw_rows(sample.weights, len(terms) + 1, rng) for _ in range(n_components)]
        groups = np.array([np.bincount(rows, minlength=len(Y)) for rows in drawn], dtype=float)
        for _ in range(_ROUNDS):
            distances = np.array([_distances(terms, Y, group + 1e-6 * n_rows / n_rows.sum()) for group in groups])
            # Rows that several planes fit alike are shared, so that rounding does not choose.
            is_nearest = distances <= distances.min(axis=0) + 1e-9
            groups = is_nearest / is_nearest.sum(axis=0) * n_rows
        return groups / n_rows + 1e-3


def _distances(terms: Array, Y: Array, n_rows: Array) -> Array:
    residuals = Y - (fitted_plane(terms, Y, n_rows) @ terms).T
    return np.square(residuals - n_rows @ residuals / n_rows.sum()).sum(axis=1)


@attrs.frozen
class ByResiduals:
    """Run k-means on what one regression leaves, which finds parallel lines."""

    def __str__(self) -> str:
        return "residuals"

    def __call__(self, sample: Sample, n_components: int, rng: np.random.Generator) -> Array:
        X, data = sample.residuals, sample.data
        zeros = np.zeros(X.shape[1])
        summary = DataSummary(data.total_weight, data.row_weight, zeros, X.min(0), X.max(0), Floor.around(zeros + 1))
        return memberships(KMeans()(X, sample.weights, n_components, summary, rng), X, n_components)
