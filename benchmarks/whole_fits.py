"""The time of whole fits and comparisons."""

from functools import partial

from joblib.externals.loky import get_reusable_executor
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import scale

import mixframe as mf
from benchmarks.measure import CORES, alternate, clusters, print_table, seconds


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


def parallel_comparison(repeats: int) -> None:
    X = scale(mf.datasets.load_banknotes().data)

    def cold(n_jobs: int) -> float:
        get_reusable_executor().shutdown()  # Count the start of the worker processes each time.
        return seconds(lambda: mf.compare(X, n_init=40, n_jobs=n_jobs, random_state=0, progress=False))

    times = alternate({"one": partial(cold, 1), "two": partial(cold, CORES)}, repeats)
    row = [f"{times['one']:.1f} s", f"{times['two']:.1f} s", f"{times['one'] / times['two']:.2f}×"]
    title = "Comparing three families, G = 1…5, 40 starts, on the banknotes"
    print_table(title, ["One core", f"{CORES} cores", "Speed"], [row])
