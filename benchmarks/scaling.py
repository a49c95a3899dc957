"""Memory and time as the rows grow tenfold, on a float32 memory map."""

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import mixframe as mf
from benchmarks.measure import (
    CORES,
    alternate,
    clusters,
    our_fit,
    partition,
    peer_fit,
    per_iteration,
    print_table,
    seconds,
)

SIZES = (1_000_000, 10_000_000)


def _extra_megabytes(call: Callable[[], np.ndarray | None]) -> float:
    """Return the peak of all allocations during the call, less the array that it returns."""
    results: list[np.ndarray | None] = []
    tracemalloc.start()
    seconds(lambda: results.append(call()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - getattr(results[0], "nbytes", 0)) / 1e6


def scaling(repeats: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.npy"
        np.save(path, clusters(SIZES[1], 10, 5).astype(np.float32))
        X = np.load(path, mmap_mode="r")
        start, rows = partition(X, 5), []
        for family in ("gaussian", "mssal", "sal"):
            model = mf.MixtureModel(family, 5, max_iter=3, n_jobs=CORES, random_state=0)
            calls = model.fit_predict, model.predict, model.score_samples
            memory = [max(_extra_megabytes(partial(call, X[:n])) for call in calls) for n in SIZES]
            times = alternate({str(n): per_iteration(our_fit(X[:n], family, start), 4) for n in SIZES}, repeats)
            few, many = times.values()
            rows.append([family, *(f"{m:.0f} MB" for m in memory), f"{many / few:.1f}"])
        in_memory = np.array(X[: SIZES[0]], dtype=float)
        peer = _extra_megabytes(partial(peer_fit(in_memory, start), 3))
        rows.append(["scikit-learn", f"{peer:.0f} MB", "not run", "not run"])
    header = ["Family", "1,000,000 rows", "10,000,000 rows", "Ratio of time per iteration"]
    print_table("Memory beyond the input and the result, at p = 10, G = 5", header, rows)
