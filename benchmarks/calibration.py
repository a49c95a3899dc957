"""Check the bootstrap against known answers: python -m benchmarks.calibration [errors coverage level]"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed

import mixframe as mf

# mclust 6.0.0 on Old Faithful, 999 resamples: the weight, then the means of the heavier and the lighter component.
MCLUST_ERRORS = np.array([0.029, 0.032, 0.46, 0.029, 0.61])
N_ROWS = 300
TRUTHS = {
    "gaussian": mf.Mixture(
        [0.6, 0.4], [mf.Gaussian([0, 0], [[1, 0.5], [0.5, 1]]), mf.Gaussian([3.5, -1.5], [[1, -0.3], [-0.3, 0.7]])]
    ),
    "mssal": mf.Mixture(
        [0.6, 0.4],
        [
            mf.MSSAL([0, 0], [[0.8, -0.6], [0.6, 0.8]], [1, 0.3], [0.8, -0.3]),
            mf.MSSAL([4, -4], [[0.6, -0.8], [0.8, 0.6]], [0.8, 0.3], [-0.6, 0.3]),
        ],
    ),
}


def faithful_errors(n_resamples: int, n_jobs: int | None = None) -> np.ndarray:
    """Return our figures for MCLUST_ERRORS."""
    X = mf.datasets.load_faithful().data
    errors = mf.bootstrap(mf.MixtureModel("gaussian", 2, random_state=0).fit(X), X, n_resamples, n_jobs, 0).errors
    return np.array([errors["weights"][0], *errors["mean"].ravel()])


def covered(family: str, seed: int, n_resamples: int) -> np.ndarray:
    """Say, for one simulated table, whether each 95% interval of a mean holds the truth."""
    truth = TRUTHS[family]
    X, labels = truth.sample_with_labels(N_ROWS, seed)
    with warnings.catch_warnings(action="ignore"):
        model = mf.MixtureModel(family, init=labels).fit(X)  # The labels put the components in the true order.
        lower, upper = mf.bootstrap(model, X, n_resamples, random_state=seed, progress=False).intervals()["mean"]
    means = np.array([component.mean for component in truth.components])
    return (lower <= means) & (means <= upper)


def null_p_value(seed: int, n_resamples: int, n_rows: int = 100, **options: object) -> float:
    """Test one Gaussian against two, on a table drawn from one."""
    X = TRUTHS["gaussian"].components[0].sample(n_rows, seed)
    with warnings.catch_warnings(action="ignore"):
        return mf.bootstrap_test(X, "gaussian", 1, n_resamples, random_state=seed, progress=False, **options).p_values[
            1
        ]


def share(outcomes: np.ndarray) -> str:
    """Give the mean over independent tables, with its standard error."""
    per_table = np.reshape(outcomes, (len(outcomes), -1)).mean(axis=1)
    return f"{per_table.mean():.1%} ± {per_table.std(ddof=1) / np.sqrt(len(per_table)):.1%}"


def main() -> None:
    checks = ("errors", "coverage", "level")
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(checks)}")
    parser.add_argument("--tables", type=int, default=100, help="the number of simulated tables")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(checks):
        parser.error(f"unknown check: {', '.join(sorted(unknown))}")
    names, seeds, pool = arguments.names or checks, range(arguments.tables), Parallel(arguments.jobs)

    if "errors" in names:
        errors = faithful_errors(999, arguments.jobs)
        print(f"Old Faithful: errors {errors.round(4)}, which are {(errors / MCLUST_ERRORS).round(2)} of mclust's")
    if "coverage" in names:
        for family in TRUTHS:
            outcomes = np.array(pool(delayed(covered)(family, seed, 39) for seed in seeds))
            print(f"{family}: 95% intervals from 39 resamples cover {share(outcomes)} of the means", flush=True)
    if "level" in names:
        p_values = np.array(pool(delayed(null_p_value)(seed, 19, n_init=2, max_iter=30) for seed in seeds))
        for level in (0.05, 0.1, 0.5):
            print(f"At a significance of {level}, a true G = 1 is rejected in {share(p_values <= level)} of the tables")


if __name__ == "__main__":
    main()
