"""Fit a model to many resamples, through joblib, and keep the reasons of those that fail."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import joblib
import numpy as np
from sklearn.exceptions import ConvergenceWarning

from mixframe.data.rows import Rows
from mixframe.data.threads import one_native_thread
from mixframe.estimator import MixtureModel
from mixframe.reports.diagnostics import FitWarning
from mixframe.reports.progress import progress_bar

T = TypeVar("T")

TOLERATED_FAILURES = 0.05
"""The share of resamples that may fail without a warning."""


class UnsoundFit(ValueError):
    """A fit failed, or is degenerate."""


def fit_soundly(model: MixtureModel, X: Any, sample_weight: Any = None) -> MixtureModel:
    try:
        model.fit(X, sample_weight=sample_weight)
    except ValueError as error:
        raise UnsoundFit(str(error)) from error
    if model.degenerate_:
        reason = next(restart.degeneracy for restart in model.restarts_ if restart.best)
        raise UnsoundFit(f"The fit is degenerate: {reason}.")
    return model


@contextmanager
def quiet_fits() -> Iterator[None]:
    """Silence the warnings of single fits, so that the caller can give one for all."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


def each_resample(
    job: Callable[[np.random.Generator], T],
    n_resamples: int,
    seed: Sequence[int],
    n_jobs: int | None,
    title: str,
    progress: bool | None,
) -> Iterator[T | UnsoundFit]:
    """Yield the result of each resample in order. Each has its own generator, so the workers change nothing."""
    streams = joblib.parallel.get_active_backend()[0].supports_return_generator
    pool = joblib.Parallel(n_jobs, return_as="generator" if streams else "list")
    # Threads share the warning filters, and would otherwise restore each other's.
    with quiet_fits(), progress_bar(n_resamples, title, progress) as bar:
        for result in pool(joblib.delayed(_attempt)(job, [*seed, i]) for i in range(n_resamples)):
            bar.update()
            yield result


def _attempt(job: Callable[[np.random.Generator], T], seed: list[int]) -> T | UnsoundFit:
    with quiet_fits(), one_native_thread():
        try:
            return job(np.random.default_rng(seed))
        except UnsoundFit as failure:
            return UnsoundFit(str(failure))  # Without the traceback, which holds the resample.


def failure_note(failures: Mapping[int, str], n_resamples: int) -> str:
    ((reason, _),) = Counter(failures.values()).most_common(1)
    return f"{len(failures)} of {n_resamples} resamples failed and are left out. For example: {reason}"


def row_weights(rows: Rows) -> np.ndarray:
    """Return the checked weights in memory. They count rows, so they fix the size of a resample."""
    weights = np.asarray(rows.counted_weights(), dtype=float)
    if round(weights.sum()) < 2:
        raise ValueError(
            f"The rows have a total weight of {weights.sum():.3g}, which is too little to resample. "
            "A weight counts rows: scale sample_weight to sum to the size of the sample."
        )
    return weights


def probability(value: Any, name: str) -> float:
    if not isinstance(value, float | np.floating) or not 0 < value < 1:
        raise ValueError(f"{name} must be a probability between 0 and 1; got {value!r}.")
    return float(value)
