"""Whole tables: what a product costs beyond its factors, and latent classes beside StepMix."""

import importlib.util
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import mixframe as mf
from benchmarks.measure import alternate, clusters, extra_megabytes, per_iteration, print_table, quietly_fitted, seconds

_GROUPS = {(0, 1, 2, 3): "t", (4, 5): "poisson", (6, 7, 8, 9, 10, 11): "categorical"}


def answers(n: int, n_items: int, n_classes: int, seed: int = 0) -> np.ndarray:
    """Draw answers from 0 to 3, from latent classes that overlap."""
    rng = np.random.default_rng(seed)
    classes = [mf.Categorical(rng.dirichlet(np.full(4, 2.0), n_items)) for _ in range(n_classes)]
    return mf.Mixture(rng.dirichlet(np.full(n_classes, 8.0)), classes).sample(n, rng)


def _iteration(X: np.ndarray, family: Any, n_iter: int) -> Callable[[], float]:
    model = mf.MixtureModel(family, 3, init="kmeans", n_init=1, max_iter=1, convergence=None, random_state=0)
    model.set_params(init=quietly_fitted(model, X).mixture_)
    return per_iteration(lambda count: model.set_params(max_iter=count).fit(X), n_iter)


def product(repeats: int) -> None:
    rows, rng = [], np.random.default_rng(0)
    for n, n_iter in ((500, 40), (20_000, 20), (200_000, 8)):
        complete = np.c_[clusters(n, 4, 3), rng.poisson(rng.gamma(2, 3, (n, 2))), answers(n, 6, 3)]
        for share in (0, 0.1):
            X = np.where(rng.random(complete.shape) < share, np.nan, complete)
            measures = {name: _iteration(X[:, list(own)], name, n_iter) for own, name in _GROUPS.items()}
            times = alternate(measures | {"product": _iteration(X, mf.Columns(_GROUPS), n_iter)}, 3 * repeats)
            ratio = times["product"] / sum(times[name] for name in measures)
            rows.append([f"{n:,}", f"{share:.0%}", *(f"{t * 1e3:.2f} ms" for t in times.values()), f"{ratio:.2f}"])
    header = ["Rows", "Gaps", *_GROUPS.values(), "Their product", "Product / sum"]
    print_table("One iteration of a product and of its factors, with three components", header, rows)


def heaped(repeats: int) -> None:
    rows, rng = [], np.random.default_rng(0)
    for n, n_iter in ((500, 40), (20_000, 20), (200_000, 8)):
        X, on_heap = clusters(n, 6, 3), rng.random((n, 6)) < [0.3, 0.3, 0, 0, 0, 0]
        for family in ("gaussian", "t"):
            base = _iteration(np.where(on_heap, np.nan, X), family, n_iter)
            wrapped = _iteration(np.where(on_heap, 0, X), mf.Heaped(family, {(0, 1): 0}), n_iter)
            times = alternate({"base": base, "heaped": wrapped}, 3 * repeats)
            ratio = times["heaped"] / times["base"]
            rows.append([f"{n:,}", family, *(f"{t * 1e3:.2f} ms" for t in times.values()), f"{ratio:.2f}"])
    header = ["Rows", "Family", "With gaps", "With heaps in their place", "Ratio"]
    print_table("One iteration with three components, on six columns of which two have heaps", header, rows)


def latent_classes(repeats: int) -> None:
    if importlib.util.find_spec("stepmix") is None:
        print("\nThe latent class benchmark needs StepMix: pip install stepmix")
        return
    from stepmix import StepMix

    rows = []
    for size in (3, 5):
        X = answers(2000, 12, size).astype(int)
        ours = mf.MixtureModel("categorical", size, random_state=0)
        theirs = StepMix(size, measurement="categorical", n_init=10, random_state=0, progress_bar=0)
        fits = {"ours": ours, "theirs": theirs}
        times = alternate({name: lambda m=m, X=X: seconds(lambda: m.fit(X)) for name, m in fits.items()}, repeats)  # type: ignore[misc]
        scores = (f"{model.score(X) * len(X):.2f}" for model in fits.values())
        rows.append([str(size), *(f"{t:.2f} s" for t in times.values()), *scores])
    header = ["Classes", "mixframe", "StepMix, 10 starts", "mixframe's log L", "StepMix's log L"]
    print_table("A default latent class fit of 2,000 rows and 12 items", header, rows)


def description(repeats: int) -> None:
    X, rows = clusters(1000, 30, 3, gap=6), []
    for family in ("gaussian", "t", "mssal"):
        model = mf.MixtureModel(family, 3, random_state=0)
        calls = {"fit": partial(model.fit, X), "describe": partial(mf.describe, model, X)}
        times = alternate({name: partial(seconds, call) for name, call in calls.items()}, repeats)
        rows.append([family, *(f"{t:.2f} s" for t in times.values()), f"{times['describe'] / times['fit']:.2f}"])
    print_table("Describing 1,000 rows of 30 columns, with G = 3", ["Family", "Fit", "describe", "Ratio"], rows)
    X = clusters(4_000_000, 10, 3)
    model = mf.MixtureModel(mf.Columns({tuple(range(8)): "gaussian"}), 3, random_state=0).fit(X[:5000])
    memory = [f"{extra_megabytes(partial(mf.describe, model, X[:n])):.0f} MB" for n in (1_000_000, 4_000_000)]
    print_table("Its memory, for eight columns and two outside ones", ["1,000,000 rows", "4,000,000 rows"], [memory])
