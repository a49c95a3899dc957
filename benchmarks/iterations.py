"""The time of one EM iteration, backtracked passes included."""

import statistics
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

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
from mixframe.family import CONTINUOUS

FAMILIES = ("gaussian", "mssal", "sal", "t", "skew-normal", "skew-t")
SMALL_SHAPES = ((200, 6, 3), (200, 6, 9))
LARGE_SHAPES = ((1_000_000, 2, 4), (500_000, 10, 5), (100_000, 40, 5))


def _times(
    shape: tuple[int, int, int],
    families: Sequence[object],
    n_iter: int,
    repeats: int,
    structure: str = "full",
    cores: int = CORES,
) -> dict[str, float]:
    X = clusters(*shape)
    start = partition(X, shape[2], structure)
    fits = {"scikit-learn": peer_fit(X, start, structure)} | {str(f): our_fit(X, f, start, cores) for f in families}
    with threadpool_limits(cores):
        return alternate({name: per_iteration(fit, n_iter) for name, fit in fits.items()}, repeats)


def large(repeats: int, families: Sequence[str] = FAMILIES) -> None:
    times = [_times(shape, families, 10, repeats) for shape in LARGE_SHAPES]
    rows = []
    for name in times[0]:
        ratios = [t["scikit-learn"] / t[name] for t in times]
        cells = [f"{t[name] * 1e3:.0f} ms, {ratio:.1f}×" for t, ratio in zip(times, ratios, strict=True)]
        rows.append([name, *cells, f"{statistics.geometric_mean(ratios):.1f}×"])
    print_table("One iteration on large data", ["(n, p, G)", *map(str, LARGE_SHAPES), "Geometric mean"], rows)


def small(repeats: int) -> None:
    families = [*CONTINUOUS, mf.Family("mssal", solver="latent")]
    times = [_times(shape, families, 100, 3 * repeats, cores=1) for shape in SMALL_SHAPES]
    rows = [
        [name, *(f"{t[name] * 1e6:.0f} µs, {t['scikit-learn'] / t[name]:.2f}×" for t in times)] for name in times[0]
    ]
    print_table("One iteration on small data, on one core", ["(n, p, G)", *map(str, SMALL_SHAPES)], rows)


def other_shapes(repeats: int) -> None:
    diagonal, rows = mf.Family("gaussian", structure="diag"), []
    cases = [((800, 256, 8), diagonal, "diag"), ((4000, 8, 50), diagonal, "diag"), ((100_000, 4, 4), "skew-t", "full")]
    for shape, family, structure in cases:
        peer, ours = _times(shape, [family], 20, 2 * repeats, structure, cores=1).values()
        rows.append([str(shape), str(family), f"{peer * 1e3:.2f} ms", f"{ours * 1e3:.2f} ms, {peer / ours:.2f}×"])
    print_table("One iteration at other shapes, on one core", ["(n, p, G)", "Family", "scikit-learn", "mixframe"], rows)


def relatives(repeats: int) -> None:
    """Time each of the contaminated and hyperbolic relatives against the t of its kind."""
    pairs = {"contaminated": "t"} | dict.fromkeys(
        ["multiple-scaled-contaminated", "multiple-scaled-gh"], "multiple-scaled-t"
    )
    shapes = {(200, 6, 3): 50, (20_000, 6, 3): 5}
    families = [*pairs, "t", "multiple-scaled-t"]
    times = [_times(shape, families, n_iter, repeats, cores=1) for shape, n_iter in shapes.items()]
    rows = [
        [name, *(f"{t[name] * 1e3:.2f} ms, {t[name] / t[base]:.1f}" for t in times)] for name, base in pairs.items()
    ]
    print_table(
        "One iteration, and its ratio to that of the t or multiple scaled t", ["(n, p, G)", *map(str, shapes)], rows
    )


def paper_cost(repeats: int, csv: Path | None) -> None:
    """Time 100 iterations at the shapes of the paper's cost experiment."""
    # The last 27 columns leave out the class that leads the paper's wine data.
    table = clusters(178, 25, 3) if csv is None else np.loadtxt(csv, delimiter=",", skiprows=1)[:, -27:]
    table = (table - table.mean(axis=0)) / table.std(axis=0)
    rows = []
    for p in (5, 10, 15, 20, 25):
        X, cells = table[:, :p].copy(), []
        for n_components in (1, 2, 3):
            start = partition(X, n_components)
            fits = {"ours": our_fit(X, "mssal", start), "peer": peer_fit(X, start)}
            times = alternate({k: partial(seconds, partial(fit, 100)) for k, fit in fits.items()}, 3 * repeats)
            cells.append(f"{times['ours'] * 1e3:.0f} ms, {times['ours'] / times['peer']:.2f}")
        rows.append([str(p), *cells])
    title = f"100 MSSAL iterations on {len(table)} rows, and the ratio of that time to scikit-learn's"
    print_table(title, ["p", "G = 1", "G = 2", "G = 3"], rows)
