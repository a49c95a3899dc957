"""What missing values cost: an iteration with a tenth of the values missing, against one on complete data."""

from typing import Any

import numpy as np
from scipy import stats

import mixframe as mf
from benchmarks.measure import MISSING, alternate, clusters, our_fit, partition, per_iteration, print_table, with_gaps

SHAPE = (100_000, 10, 5)
EXACT = ("gaussian", mf.Family("gaussian", structure="VVI"), "t", "sal", "skew-normal", "skew-t")


class _Integrated(mf.SkewT):
    """Overriding the density makes it a family of one's own, for which the exact answer is known."""

    def log_density(self, X: Any) -> np.ndarray:
        return super().log_density(X)


def _by_many_nodes(component: mf.Component[Any], X: np.ndarray) -> np.ndarray:
    """Integrate each row's gaps at 65,536 Sobol points of a Cauchy law, which is placed by draws of those gaps."""
    draws, values = np.array(mf.Mixture([1], [component]).impute(X, n_draws=100, random_state=0)), []
    for i, row in enumerate(X):
        own = draws[:, i, np.isnan(row)]
        nodes = stats.cauchy.ppf(stats.qmc.Sobol(own.shape[1], seed=0).random(2**16))
        root, points = np.linalg.cholesky(np.atleast_2d(np.cov(own.T))), np.tile(row, (len(nodes), 1))
        points[:, np.isnan(row)] = own.mean(axis=0) + nodes @ root.T
        logs = component.log_density(points) + np.log(np.pi * (1 + nodes**2)).sum(axis=1)
        values.append(np.log(np.exp(logs).mean() * np.linalg.det(root)))
    return np.array(values)


def _accuracy() -> None:
    rng, p = np.random.default_rng(0), 6
    axes, scales, lean = stats.ortho_group.rvs(p, random_state=1), np.geomspace(4, 0.05, p), rng.normal(size=p)
    skew_t = np.zeros(p), (axes * scales) @ axes.T, lean, 5
    laws = {
        "MSSAL": mf.MSSAL(np.zeros(p), axes, scales, 0.7 * lean * np.sqrt(scales)),
        "MSSAL with sharp edges": mf.MSSAL(np.zeros(p), axes, scales, 4 * lean * np.sqrt(scales)),
        "Multiple scaled t": mf.MultipleScaledT(np.zeros(p), axes, scales, [2, 3, 5, 10, 30, 4]),
        "Skew-t as a family of your own": _Integrated(*skew_t),
    }
    rows = []
    for name, law in laws.items():
        cells = []
        for k in range(1, 5):
            X = np.where(rng.permuted(np.tile(np.arange(p) < k, (30, 1)), axis=1), np.nan, law.sample(30, rng))
            exact = mf.SkewT(*skew_t).log_density(X) if isinstance(law, _Integrated) else _by_many_nodes(law, X)
            cells.append(f"{np.abs(mf.Mixture([1], [law]).log_density(X) - exact).mean():.1g}")
        rows.append([name, *cells])
    print_table("Mean error of a row's log-density on 6 columns", ["Gaps in the row", "1", "2", "3", "4"], rows)


def gaps(repeats: int) -> None:
    _accuracy()
    complete = clusters(*SHAPE)
    start, tables = partition(complete, SHAPE[2]), {"complete": complete, "gaps": with_gaps(complete)}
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
