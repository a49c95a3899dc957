"""Memory and time as the rows grow tenfold, on a float32 memory map."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

import mixframe as mf
from benchmarks.measure import (
    CORES,
    alternate,
    clusters,
    extra_megabytes,
    our_fit,
    partition,
    peer_fit,
    per_iteration,
    print_table,
    seconds,
)

SIZES = (1_000_000, 10_000_000)


def wide(repeats: int) -> None:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 20_000)) + 0.3 * rng.standard_normal((4, 20_000))[np.arange(400) % 4]
    peer = GaussianMixture(4, covariance_type="diag", n_init=10, random_state=0)
    ours = mf.MixtureModel(mf.Family("gaussian", structure="diag"), 4, random_state=0)
    fits = {"scikit-learn": partial(peer.fit, X), "mixframe": partial(ours.fit, X)}
    with threadpool_limits(1):
        times = alternate({name: partial(seconds, fit) for name, fit in fits.items()}, repeats)
    rows = [[name, f"{times[name]:.1f} s", f"{extra_megabytes(fit):.0f} MB"] for name, fit in fits.items()]
    print_table("A diagonal fit of 400 × 20,000 (64 MB) with G = 4, on one core", ["", "Time", "Memory"], rows)


def scaling(repeats: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.npy"
        np.save(path, clusters(SIZES[1], 10, 5).astype(np.float32))
        X = np.load(path, mmap_mode="r")
        start, rows = partition(X, 5), []
        for family in ("gaussian", "mssal", "sal"):
            model = mf.MixtureModel(family, 5, max_iter=3, n_jobs=CORES, random_state=0)
            calls = model.fit_predict, model.predict, model.score_samples
            memory = [max(extra_megabytes(partial(call, X[:n])) for call in calls) for n in SIZES]
            times = alternate({str(n): per_iteration(our_fit(X[:n], family, start), 4) for n in SIZES}, repeats)
            few, many = times.values()
            rows.append([family, *(f"{m:.0f} MB" for m in memory), f"{many / few:.1f}"])
        in_memory = np.array(X[: SIZES[0]], dtype=float)
        peer = extra_megabytes(partial(peer_fit(in_memory, start), 3))
        rows.append(["scikit-learn", f"{peer:.0f} MB", "not run", "not run"])
    header = ["Family", "1,000,000 rows", "10,000,000 rows", "Ratio of time per iteration"]
    print_table("Memory beyond the input and the result, at p = 10, G = 5", header, rows)
