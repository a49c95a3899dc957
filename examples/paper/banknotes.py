"""Five families on the Swiss banknotes."""

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_rand_score

import mixframe as mf
from examples.paper import merging
from examples.paper.common import FAMILIES, best_of, standardized, table

# G, BIC, ARI, and how the genuine and the counterfeit notes split among the clusters.
PUBLISHED = {
    "mssal": (2, "3177.18", "0.98", "99, 1", "0, 100"),
    "sal": (1, "2900.25", "0", "100", "100"),
    "skew-t": (2, "2845.62", "0.687", "83, 0", "17, 100"),
    "skew-normal": (2, "2734.08", "0.687", "83, 0", "17, 100"),
    "gaussian": (3, "2740.71", "0.767", "91, 9, 0", "0, 16, 84"),
}


def split_of(labels, truth, size):
    """Say how the genuine and the counterfeit notes fall into the clusters."""
    counts = np.array([np.bincount(labels[truth == k], minlength=size) for k in (0, 1)])
    return [", ".join(map(str, row)) for row in counts[:, np.argsort(counts[1] - counts[0])]]


def run(settings):
    notes = mf.datasets.load_banknotes()
    X = standardized(notes.data)
    result = mf.compare(X, FAMILIES, range(1, 6), **settings.options(50))

    figure = Figure(figsize=(11, 7), layout="constrained")
    mf.plotting.families(result, X, ("Bottom", "Diagonal"), feature_names=notes.feature_names, figure=figure)
    settings.save(figure, "banknotes")
    figure = Figure(figsize=(7, 4), layout="constrained")
    mf.plotting.criteria(result, ax=figure.subplots())
    settings.save(figure, "banknotes-bic")

    fits, splits = [], []
    for family in FAMILIES:
        best, (size, bic, ari, *split) = best_of(result, family), PUBLISHED[family]
        labels = best.model.labels_
        agreement = adjusted_rand_score(notes.target, labels)
        fits.append([family, size, best.n_components, bic, f"{best.score:.2f}", ari, f"{agreement:.3f}", best.status])
        splits.append([family, *split, *split_of(labels, notes.target, best.n_components)])

    gaussian = best_of(result, "gaussian")
    merged, agreements = mf.merge(gaussian.model, X), merging.agreements(gaussian.model, X, notes.target)
    fits.append([merging.RIVAL, "", merged.n_clusters, "", "", "", f"{agreements[1]:.3f}", gaussian.status])
    splits.append([merging.RIVAL, "", "", *split_of(merged.predict(X), notes.target, merged.n_clusters)])
    header = ["Family", "G, paper", "G", "BIC, paper", "BIC", "ARI, paper", "ARI", "Status"]
    split_header = ["Family", "Genuine, paper", "Counterfeit, paper", "Genuine", "Counterfeit"]
    return {
        "banknotes": table(header, fits),
        "banknotes-split": table(split_header, splits),
        "banknotes-merging": table(merging.HEADER, [[f"{agreement:.3f}" for agreement in agreements]]),
    }
