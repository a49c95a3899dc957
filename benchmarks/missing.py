"""What missing values cost: an iteration with a tenth of the values missing, against one on complete data."""

from functools import partial

import numpy as np

import mixframe as mf
from benchmarks.measure import alternate, clusters, our_fit, partition, per_iteration, print_table, seconds

SHAPE = (100_000, 10, 5)
EXACT = ("gaussian", mf.Family("gaussian", structure="VVI"), "t", "sal", "skew-normal", "skew-t")
MISSING = 0.1


def _with_gaps(X: np.ndarray) -> np.ndarray:
    return np.where(np.random.default_rng(1).random(X.shape) < MISSING, np.nan, X)


def gaps(repeats: int) -> None:
    complete = clusters(*SHAPE)
    start, tables = partition(complete, SHAPE[2]), {"complete": complete, "gaps": _with_gaps(complete)}
    rows = []
    for family in (*EXACT, "mssal"):
        measures = {
            name: per_iteration(our_fit(X, family, start), 2 if (family, name) == ("mssal", "gaps") else 20)
            for name, X in tables.items()
        }
        times = alternate(measures, repeats)
        cells = [f"{t * 1e3:.0f} ms" for t in times.values()]
        rows.append([str(family), *cells, f"{times['gaps'] / times['complete']:.1f}"])
    header = ["Family", "Complete", f"{MISSING:.0%} missing", "Ratio"]
    print_table(f"One iteration at {SHAPE}", header, rows)

    small, rows = clusters(300, 6, 3), []
    for family in ("gaussian", "skew-t", "mssal"):
        fit = mf.MixtureModel(family, 3, random_state=0, progress=False).fit
        measures = {"complete": partial(fit, small), "gaps": partial(fit, _with_gaps(small))}
        times = alternate({name: partial(seconds, call) for name, call in measures.items()}, repeats)
        rows.append([family, *(f"{t:.1f} s" for t in times.values()), f"{times['gaps'] / times['complete']:.1f}"])
    print_table("A default fit at (300, 6, 3)", header, rows)
