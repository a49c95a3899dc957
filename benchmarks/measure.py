"""Data and timing that the benchmarks share."""

import statistics
import subprocess
import time
import tracemalloc
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.mixture import GaussianMixture

import mixframe as mf

CORES = 2
MISSING = 0.1


def clusters(n: int, p: int, n_components: int, gap: float = 4.0) -> np.ndarray:
    """Draw correlated Gaussian clusters of unit spread whose centres are about `gap` apart."""
    rng = np.random.default_rng(0)
    components = []
    for _ in range(n_components):
        factor = rng.standard_normal((p, 3 * p))
        components.append(mf.Gaussian(rng.standard_normal(p) * gap / np.sqrt(2 * p), factor @ factor.T / (3 * p)))
    return mf.Mixture(np.full(n_components, 1 / n_components), components).sample(n, rng)


def with_gaps(X: np.ndarray) -> np.ndarray:
    return np.where(np.random.default_rng(1).random(X.shape) < MISSING, np.nan, X)


def seconds(call: Callable[[], object]) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.perf_counter()
        call()
        return time.perf_counter() - start


def extra_megabytes(call: Callable[[], object]) -> float:
    """Return the peak of all allocations during the call, less the array that it returns."""
    results: list[object] = []
    tracemalloc.start()
    seconds(lambda: results.append(call()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - getattr(results[0], "nbytes", 0)) / 1e6


def run_r(script: str, X: np.ndarray) -> list[float]:
    """Run an R script that reads a table from its standard input, and return the numbers that it prints."""
    table = "".join(" ".join(map(repr, row)) + "\n" for row in X.tolist())
    done = subprocess.run(["Rscript", "-e", script], input=table, capture_output=True, text=True, check=True)
    return list(map(float, done.stdout.split()))


def alternate(measures: Mapping[str, Callable[[], float]], repeats: int) -> dict[str, float]:
    """Take the measures in turn, several times over, and return the median of each."""
    rounds = [{name: measure() for name, measure in measures.items()} for _ in range(repeats)]
    return {name: statistics.median(values[name] for values in rounds) for name in measures}


def per_iteration(fit: Callable[[int], Any], n_iter: int) -> Callable[[], float]:
    """Time iterations 2 to n_iter + 1 as the difference of two fits, which cancels their set-up."""

    def run(count: int) -> None:
        if (done := fit(count).n_iter_) != count:
            raise RuntimeError(f"the fit ran {done} iterations of {count}")

    return lambda: (seconds(lambda: run(n_iter + 1)) - seconds(lambda: run(1))) / n_iter


def partition(X: np.ndarray, n_components: int, structure: str = "full") -> mf.Mixture:
    """Return the Gaussians of a k-means partition: the start of every timed fit."""
    family = mf.Family("gaussian", structure=structure)
    model = mf.MixtureModel(family, n_components, init="kmeans", n_init=1, max_iter=1, convergence=None)
    return quietly_fitted(model.set_params(random_state=0), X[:20_000]).mixture_


def quietly_fitted(model: Any, X: np.ndarray) -> Any:
    seconds(lambda: model.fit(X))
    return model


def our_fit(X: np.ndarray, family: Any, start: mf.Mixture, n_jobs: int = CORES) -> Callable[[int], Any]:
    model = mf.MixtureModel(family, init=start, convergence=None, max_iter=1, n_jobs=n_jobs)
    if family != "gaussian":
        model.set_params(init=quietly_fitted(model, X[:20_000]).mixture_)
    return lambda n_iter: model.set_params(max_iter=n_iter).fit(X)


def peer_fit(X: np.ndarray, start: mf.Mixture, structure: str = "full") -> Callable[[int], Any]:
    precisions = [
        np.linalg.inv(c.covariance) if structure == "full" else 1 / c.covariance.diagonal() for c in start.components
    ]
    model = GaussianMixture(
        len(start.weights),
        covariance_type=structure,
        tol=0,
        init_params="random_from_data",
        weights_init=start.weights,
        means_init=[c.mean for c in start.components],
        precisions_init=precisions,
    )
    return lambda n_iter: model.set_params(max_iter=n_iter).fit(X)


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a Markdown table."""
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
    print(f"\n### {title}\n", *lines, sep="\n", flush=True)
