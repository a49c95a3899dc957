"""The time of whole fits and comparisons."""

import shutil
from functools import partial

import numpy as np
from joblib.externals.loky import get_reusable_executor
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

import mixframe as mf
from benchmarks.measure import CORES, MISSING, alternate, clusters, print_table, run_r, seconds, with_gaps
from examples.logistic import SkewLogistic
from mixframe.family import CONTINUOUS


def default_fit(repeats: int) -> None:
    rows = []
    for name, gap in (("overlapping", 4.0), ("well apart", 12.0)):
        X = clusters(500_000, 10, 5, gap)
        models = {
            "peer": GaussianMixture(5, n_init=10, random_state=0),
            "ours": mf.MixtureModel("gaussian", 5, random_state=0),
            "parallel": mf.MixtureModel("gaussian", 5, random_state=0, n_jobs=CORES),
        }
        times = alternate({k: partial(seconds, partial(model.fit, X)) for k, model in models.items()}, repeats)
        gain = models["ours"].log_likelihood_ - models["peer"].score(X) * len(X)
        cells = [f"{times[k]:.2f} s, {times['peer'] / times[k]:.0f}×" for k in ("ours", "parallel")]
        rows.append([name, f"{times['peer']:.1f} s", *cells, f"{gain:+.3f}"])
    header = ["Clusters", "scikit-learn", "mixframe", f"with `n_jobs={CORES}`", "Gain in log L"]
    print_table("A Gaussian fit with 10 starts at (500000, 10, 5)", header, rows)


def _blobs(n: int, p: int, size: int, spread: float) -> np.ndarray:
    """Draw round clusters of unit variance, with centres uniform within ±spread."""
    rng = np.random.default_rng(0)
    return rng.uniform(-spread, spread, (size, p))[rng.integers(size, size=n)] + rng.standard_normal((n, p))


def smaller_fits(repeats: int) -> None:
    cases = [
        (scale(mf.datasets.load_banknotes().data), 3, "full"),
        (_blobs(7500, 2, 50, 35), 50, "full"),
        (_blobs(4000, 8, 50, 10), 50, "diag"),
        (_blobs(800, 256, 8, 1), 8, "diag"),
    ]
    rows = []
    for X, size, structure in cases:
        peer = GaussianMixture(size, covariance_type=structure, n_init=10, random_state=0)
        ours = mf.MixtureModel(mf.Family("gaussian", structure=structure), size, random_state=0)
        with threadpool_limits(1):
            times = alternate({k: partial(seconds, partial(m.fit, X)) for k, m in enumerate((peer, ours))}, 2 * repeats)
        gain = ours.log_likelihood_ - peer.score(X) * len(X)
        cells = [f"{times[0]:.2f} s", f"{times[1]:.2f} s", f"{times[1] / times[0]:.1f}", f"{gain:+.2f}"]
        rows.append([str((*X.shape, size)), structure, *cells])
    header = ["(n, p, G)", "Structure", "scikit-learn", "mixframe", "Ratio of times", "Gain in log L"]
    print_table("A default Gaussian fit on one core, beside scikit-learn's with 10 starts", header, rows)


def every_family(repeats: int) -> None:
    complete = scale(mf.datasets.load_banknotes().data)
    tables = {"complete": complete, "gaps": with_gaps(complete)}
    peer, rows = GaussianMixture(3, n_init=10, random_state=0), []
    for family in (*CONTINUOUS, SkewLogistic):
        fit = mf.MixtureModel(family, 3, random_state=0, progress=False).fit
        calls = {name: partial(fit, X) for name, X in tables.items()}
        calls["one start"] = partial(mf.MixtureModel(family, 3, n_init=1, random_state=0, progress=False).fit, complete)
        calls["prior"] = partial(mf.MixtureModel(family, 3, prior="auto", random_state=0, progress=False).fit, complete)
        calls["peer"] = partial(peer.fit, complete)
        with threadpool_limits(1):
            times = alternate({name: partial(seconds, call) for name, call in calls.items()}, repeats)
        cells = [f"{times[name]:.2f} s, {times[name] / times['peer']:.1f}" for name in tables]
        ratios = [times["complete"] / times["one start"], times["prior"] / times["complete"]]
        rows.append([getattr(family, "__name__", family), *cells, *(f"{ratio:.1f}" for ratio in ratios)])
    header = ["Family", "Complete", f"{MISSING:.0%} missing", "Default / one start", "With the prior / without"]
    print_table("A default fit of the banknotes with G = 3, and its ratio to scikit-learn's Gaussian", header, rows)


_MCLUST = """
suppressMessages(library(mclust))
X <- as.matrix(read.table(file("stdin")))
invisible(Mclust(X, G = 2, verbose = FALSE))
cat(system.time(fit <- Mclust(X, verbose = FALSE))[["elapsed"]], -fit$bic)
"""


def _mclust(X: np.ndarray) -> tuple[float, float]:
    """Return the time and the best BIC of mclust's standard call."""
    time, bic = run_r(_MCLUST, X)
    return time, bic


def standard_call(repeats: int) -> None:
    if not shutil.which("Rscript"):
        print("\nThe comparison with mclust needs R and its package mclust.")
        return
    rows, results = [], []

    def ours(X: np.ndarray) -> None:
        results.append(mf.compare(X, "gaussian", range(1, 10), structures="all", random_state=0, progress=False))

    for name, load in (("banknotes", mf.datasets.load_banknotes), ("Old Faithful", mf.datasets.load_faithful)):
        X = scale(load().data)
        times = alternate({"peer": lambda X=X: _mclust(X)[0], "ours": partial(seconds, partial(ours, X))}, repeats)
        cells = [f"{times['peer']:.2f} s", f"{times['ours']:.2f} s", f"{times['ours'] / times['peer']:.1f}"]
        rows.append([name, *cells, f"{_mclust(X)[1]:.2f}", f"{results[-1].candidates[0].score:.2f}"])
    header = ["Standardised data", "mclust", "mixframe", "Ratio of times", "mclust's best BIC", "Ours"]
    print_table("14 structures and G = 1…9, on one core", header, rows)


def parallel_comparison(repeats: int) -> None:
    X = scale(mf.datasets.load_banknotes().data)

    def cold(n_jobs: int) -> float:
        get_reusable_executor().shutdown()  # Count the start of the worker processes each time.
        return seconds(lambda: mf.compare(X, n_init=40, n_jobs=n_jobs, random_state=0, progress=False))

    times = alternate({"one": partial(cold, 1), "two": partial(cold, CORES)}, repeats)
    row = [f"{times['one']:.1f} s", f"{times['two']:.1f} s", f"{times['one'] / times['two']:.2f}×"]
    title = "Comparing three families, G = 1…5, 40 starts, on the banknotes"
    print_table(title, ["One core", f"{CORES} cores", "Speed"], [row])
