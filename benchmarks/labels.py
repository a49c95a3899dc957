"""Whether the clusters of `AutoMixture` are groups: against known labels, beside heaps, and from seed to seed."""

import re
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_iris, load_wine
from sklearn.metrics import adjusted_rand_score

import mixframe as mf
from benchmarks.measure import print_table

_SITS_ON_A_VALUE = re.compile(r"Component \d+ sits on [^\n]*=")


def labelled_tables(folder: Path | None) -> Iterator[tuple[str, pd.DataFrame, np.ndarray]]:
    """Yield the CSV files of a folder, with their groups in the column "label", or else some bundled tables."""
    if folder:
        for path in sorted(folder.glob("*.csv")):
            frame = pd.read_csv(path)
            yield path.stem, frame.drop(columns="label"), frame["label"].to_numpy()
        return
    for load in mf.datasets.load_banknotes, mf.datasets.load_crabs, load_iris, load_wine:
        table = load()
        yield load.__name__.removeprefix("load_"), pd.DataFrame(table.data, columns=table.feature_names), table.target


def with_heaps(frame: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Add three columns that have nothing to do with the groups: a spend with zeros, a rating and hours at 40."""
    rng, n = np.random.default_rng(seed), len(frame)
    return frame.assign(
        spend=np.where(rng.random(n) < 0.35, 0, rng.lognormal(4, 1, n)).round(2),
        rating=np.rint(rng.normal(8, 2.5, n)).clip(1, 10),
        hours=np.where(rng.random(n) < 0.4, 40, np.rint(rng.normal(36, 12, n)).clip(1)),
    )


def _fitted(frame: pd.DataFrame, seed: int) -> mf.AutoMixture:
    with warnings.catch_warnings(action="ignore"):
        return mf.AutoMixture(random_state=seed, progress=False).fit(frame)


def _print_with_means(title: str, header: list[str], figures: dict[str, np.ndarray]) -> None:
    figures |= {"Mean": np.mean(list(figures.values()), axis=0)}
    print_table(title, header, [[name, *(f"{value:.3g}" for value in own.round(3))] for name, own in figures.items()])


def known_groups(n_seeds: int, folder: Path | None, heaps: bool = False) -> None:
    figures = {}
    for name, frame, groups in labelled_tables(folder):
        runs = []
        for seed in range(n_seeds):
            X = with_heaps(frame, seed + 1) if heaps else frame
            model = _fitted(X, seed)
            merged = (mf.merge(model, X, method=method).predict(X) for method in ("entropy", "linkage"))
            runs.append([len(model.weights_), *(adjusted_rand_score(groups, own) for own in (model.labels_, *merged))])
        figures[name] = np.mean(runs, axis=0)
    title = f"The ARI against known groups{', beside three unrelated heaped columns' * heaps}, over {n_seeds} seeds"
    _print_with_means(title, ["Table", "Clusters", "AutoMixture", "Merged by entropy", "By linkage"], figures)


def two_seeds(folder: Path | None) -> None:
    """Any tables will do here, as they come."""
    found = {path.stem: pd.read_csv(path) for path in sorted(folder.glob("*.csv"))} if folder else {}
    figures = {}
    for name, frame in (found or {name: frame for name, frame, _ in labelled_tables(None)}).items():
        start = time.process_time()
        first, second = _fitted(frame, 0), _fitted(frame, 1)
        seconds = (time.process_time() - start) / 2
        sitting = sum(len(_SITS_ON_A_VALUE.findall(model.best_.summary())) for model in (first, second))
        agreement = adjusted_rand_score(first.labels_, second.labels_)
        figures[name] = np.array([len(first.weights_), len(second.weights_), sitting, agreement, round(seconds)])
    header = ["Table", "Clusters, seed 0", "Seed 1", "On one value, in both", "ARI between them", "Seconds"]
    _print_with_means("Two seeds on each table", header, figures)
