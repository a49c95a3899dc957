"""Five families on data simulated from three. The paper gives no parameters, so these are ours."""

import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_rand_score

import mixframe as mf
from examples.paper import merging
from examples.paper.common import FAMILIES, best_of, table

N_ROWS = 300


def turned(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return [[cos, -sin], [sin, cos]]


SCENARIOS = {
    "Gaussian": [mf.Gaussian([0, 0], [[1, 0.5], [0.5, 1]]), mf.Gaussian([3.5, -1.5], [[1, -0.3], [-0.3, 0.7]])],
    "Skew-normal": [mf.SkewNormal([0, 0], 0.4 * np.eye(2), [2, 2]), mf.SkewNormal([3, -1], 0.4 * np.eye(2), [2, -1])],
    "MSSAL": [mf.MSSAL([0, 0], turned(30), [1, 0.2], [1, 0]), mf.MSSAL([3, -3], turned(60), [0.8, 0.3], [-0.8, 0.3])],
}

# Mean ARI (standard deviation) in each scenario, and how often G = 2 was chosen, where the paper says.
PUBLISHED = {
    "mssal": (("0.960 (0.029)", 25), ("0.932 (0.113)", 19), ("0.995 (0.006)", 25)),
    "sal": (("0.973 (0.016)", ""), ("0.994 (0.008)", ""), ("0.413 (0.237)", 24)),
    "skew-t": (("0.958 (0.044)", ""), ("0.994 (0.007)", ""), ("0.007 (0.013)", "")),
    "skew-normal": (("0.923 (0.080)", ""), ("0.995 (0.008)", ""), ("0.010 (0.020)", "")),
    "gaussian": (("0.950 (0.089)", ""), ("0.976 (0.067)", 20), ("0.004 (0.006)", "")),
    merging.RIVAL: (("", ""),) * 3,
}


def replicate(truth, seed, options):
    """Return the ARI and the chosen G of each rival on one data set, and what merging gains there."""
    X, labels = truth.sample_with_labels(N_ROWS, seed)
    result = mf.compare(X, FAMILIES, range(1, 4), **{**options, "n_jobs": 1}, progress=False)
    chosen = [best_of(result, family) for family in FAMILIES]
    scores = [(adjusted_rand_score(labels, c.model.labels_), c.n_components) for c in chosen]
    gaussian = best_of(result, "gaussian")
    agreements = merging.agreements(gaussian.model, X, labels)
    scores.append((agreements[1], mf.merge(gaussian.model, X).n_clusters))
    return scores, [gaussian.n_components, *agreements]


def merging_row(name, gains):
    """Average over the data sets in which the Gaussian has more components than there are groups."""
    split = [agreements for size, *agreements in gains if size > 2]
    means = [f"{mean:.3f}" for mean in np.mean(split, axis=0)] if split else [""] * len(merging.HEADER)
    return [name, len(split), *means]


def run(settings):
    n_sets, options = 2 if settings.quick else 25, settings.options(10)
    figure, rows, merging_rows = Figure(figsize=(11, 3.6), layout="constrained"), [], []
    for k, (ax, (name, components)) in enumerate(zip(figure.subplots(1, 3), SCENARIOS.items(), strict=True)):
        truth = mf.Mixture([0.5, 0.5], components)
        mf.plotting.contours(truth, truth.sample(N_ROWS, 0), ax=ax)
        ax.set_title(name)
        ax.get_legend().set_visible(k == 2)
        jobs = (delayed(replicate)(truth, seed, options) for seed in range(n_sets))
        scores, gains = zip(*Parallel(options.get("n_jobs"))(jobs), strict=True)
        merging_rows.append(merging_row(name, gains))
        for family, (ari, size) in zip((*FAMILIES, merging.RIVAL), np.transpose(scores, (1, 2, 0)), strict=True):
            paper_ari, paper_twos = PUBLISHED[family][k]
            ours = f"{ari.mean():.3f} ({ari.std(ddof=1):.3f})"
            rows.append([name, family, paper_ari, ours, paper_twos, np.sum(size == 2)])
    settings.save(figure, "simulation")
    header = ["Data", "Family", "ARI, paper", "ARI", "G = 2 of 25, paper", f"G = 2 of {n_sets}"]
    merging_header = ["Data", f"G = 3 of {n_sets}", *merging.HEADER]
    return {"simulation": table(header, rows), "simulation-merging": table(merging_header, merging_rows)}
