"""Merged Gaussians as a rival, and the most that any merging could give."""

from itertools import product

import numpy as np
from sklearn.metrics import adjusted_rand_score

import mixframe as mf

RIVAL = "gaussian, merged"
HEADER = ["Unmerged", "Merged at the elbow", "Merged into two", "Best join into two"]


def agreements(model, X, truth):
    """Return the ARI for each entry of HEADER. The last uses the true labels to pick the join."""
    merged, size = mf.merge(model, X), len(model.components_)
    labelings = model.labels_, merged.predict(X), merged[min(2, size)].predict(X)
    probabilities = model.predict_proba(X)
    joins = (probabilities @ np.array([0, *sides]) > 0.5 for sides in product((0, 1), repeat=size - 1))
    best = max(adjusted_rand_score(truth, labels) for labels in joins)
    return [*(adjusted_rand_score(truth, labels) for labels in labelings), best]
