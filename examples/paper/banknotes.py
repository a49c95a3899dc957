"""Five families on the Swiss banknotes."""

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_rand_score

import mixframe as mf
from examples.paper.common import FAMILIES, best_of, standardized, table

# G, BIC, ARI, and how the genuine and the counterfeit notes split among the clusters.
PUBLISHED = {
    "mssal": (2, "3177.18", "0.98", "99, 1", "0, 100"),
    "sal": (1, "2900.25", "0", "100", "100"),
    "skew-t": (2, "2845.62", "0.687", "83, 0", "17, 100"),
    "skew-normal": (2, "2734.08", "0.687", "83, 0", "17, 100"),
    "gaussian": (3, "2740.71", "0.767", "91, 9, 0", "0, 16, 84"),
}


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
        counts = np.array([np.bincount(labels[notes.target == k], minlength=best.n_components) for k in (0, 1)])
        counts = counts[:, np.argsort(counts[1] - counts[0])]
        splits.append([family, *split, *(", ".join(map(str, row)) for row in counts)])
    header = ["Family", "G, paper", "G", "BIC, paper", "BIC", "ARI, paper", "ARI", "Status"]
    split_header = ["Family", "Genuine, paper", "Counterfeit, paper", "Genuine", "Counterfeit"]
    return {"banknotes": table(header, fits), "banknotes-split": table(split_header, splits)}
