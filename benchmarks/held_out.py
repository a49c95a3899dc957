"""How well the winner of a comparison scores rows that it did not see, beside mclust's default choice."""

import shutil
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_iris, load_wine
from sklearn.preprocessing import scale

import mixframe as mf
from benchmarks.measure import print_table, run_r

FAMILIES = ("gaussian", "t", "sal", "mssal", "skew-normal")
LEVEL = -0.02
"""A score that is no further behind than this, in nats a row, counts as level."""
_LEAST_ROWS = 140

_MCLUST = """
suppressMessages(library(mclust))
X <- as.matrix(read.table(file("stdin")))
seen <- seq_len(nrow(X) %/% 2)
time <- system.time(fit <- Mclust(X[seen, ], verbose = FALSE))[["elapsed"]]
cat(mean(dens(X[-seen, ], fit$modelName, parameters = fit$parameters, logarithm = TRUE)), time)
"""


def tables(folder: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    """Yield real tables with their rows shuffled: the numeric CSV files of a folder, or else some bundled ones."""
    if folder:
        found = {
            path.stem: np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2) for path in sorted(folder.glob("*.csv"))
        }
    else:
        loaders = mf.datasets.load_banknotes, mf.datasets.load_crabs, mf.datasets.load_faithful, load_iris, load_wine
        found = {load.__name__.removeprefix("load_"): scale(load().data) for load in loaders}
    for name, X in found.items():
        if len(X) >= _LEAST_ROWS:
            yield name, X[np.random.default_rng(0).permutation(len(X))]


def mclust_held_out(X: np.ndarray) -> tuple[float, float]:
    """Return the mean log-density on the second half of mclust's choice on the first, and the time of that choice."""
    score, seconds = run_r(_MCLUST, X)
    return score, seconds


def against_mclust(title: str, fits: Mapping[str, Callable[[np.ndarray], Any]], folder: Path | None) -> None:
    """Fit half of each table in each way, and score the other half. Each table's leads go to stderr as they come."""
    if not shutil.which("Rscript"):
        print("\nThe held-out scores need R and its package mclust.")
        return
    leads: dict[str, list[float]] = {name: [] for name in fits}
    ratios: dict[str, list[float]] = {name: [] for name in fits}
    for table, X in tables(folder):
        peer, peer_time = mclust_held_out(X)
        for name, fit in fits.items():
            with warnings.catch_warnings(action="ignore"):
                start = time.perf_counter()
                model = fit(X[: len(X) // 2])
            ratios[name].append((time.perf_counter() - start) / peer_time)
            leads[name].append(model.score(X[len(X) // 2 :]) - peer)
        print(table, *(f"{values[-1]:+.2f}" for values in leads.values()), file=sys.stderr, flush=True)
    rows = []
    for name, values in leads.items():
        lead = np.array(values)
        figures = (f"{figure:+.2f}" for figure in (lead.mean(), lead.clip(-2, 2).mean(), lead.min()))
        rows.append([name, f"{np.sum(lead > LEVEL)} of {len(lead)}", *figures, f"{np.median(ratios[name]):.0f}"])
    header = ["Choice", "Level or ahead", "Mean", "Mean, clipped to ±2", "Worst", "Median ratio of times"]
    print_table(title, header, rows)


def winners(folder: Path | None) -> None:
    def winner(**options: Any) -> Callable[[np.ndarray], Any]:
        return lambda X: mf.compare(X, FAMILIES, random_state=0, progress=False, **options).best

    fits = {
        "Maximum likelihood, BIC": winner(),
        "Prior, BIC": winner(prior="auto"),
        "Prior, validated": winner(prior="auto", criterion="validated"),
    }
    against_mclust("The winner's log-density on new rows, in nats a row above mclust's", fits, folder)


def automatic(folder: Path | None) -> None:
    fits = {"AutoMixture": lambda X: mf.AutoMixture(random_state=0, progress=False).fit(X)}
    against_mclust("AutoMixture's log-density on new rows, in nats a row above mclust's", fits, folder)
