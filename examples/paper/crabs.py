"""MSSAL on two principal components of the crabs."""

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_rand_score

import mixframe as mf
from examples.paper.common import standardized, table


def components():
    """Return principal components 1 and 3 of the standardised measurements."""
    Z = standardized(mf.datasets.load_crabs().data)
    return Z @ mf.kit.Moments(Z.mean(axis=0), np.cov(Z.T)).axes[:, [0, 2]]


def run(settings):
    crabs, X = mf.datasets.load_crabs(), components()
    model = mf.compare(X, ["mssal"], range(1, 6), **settings.options(50)).best

    figure = Figure(figsize=(11, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    mf.plotting.contours(model, X, feature_names=["principal component 1", "principal component 3"], ax=left)
    mf.plotting.trace(model, ax=right)
    settings.save(figure, "crabs")

    species, sex = (adjusted_rand_score(truth, model.labels_) for truth in (crabs.target, crabs.extra["sex"]))
    ours = ["mixframe", model.n_components, f"{model.bic(X):.2f}", f"{species:.2f}", f"{sex:z.2f}", model.n_iter_]
    header = ["Source", "G", "BIC", "ARI, species", "ARI, sex", "Iterations"]
    return {"crabs": table(header, [["Paper", 2, 771.34, "not given", "1.00", 56], ours])}
