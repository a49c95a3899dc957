"""Fit a model to many resamples, and keep the reasons of those that fail."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from mixframe.basics.aliases import Names
from mixframe.data.rows.source import Rows
from mixframe.data.rows.threads import one_native_thread
from mixframe.data.survey.findings import survey
from mixframe.data.survey.overview import DataSummary
from mixframe.data.survey.resolution import checked_resolution
from mixframe.estimator import MixtureModel
from mixframe.fitting.core import FitFailure
from mixframe.reports.progress import progress_bar

T = TypeVar("T")

TOLERATED_FAILURES = 0.05
"""The share of resamples that may fail without a warning."""


class UnsoundFit(ValueError):
    """A fit failed, or is degenerate."""


def fit_soundly(model: MixtureModel, rows: Rows) -> MixtureModel:
    """Fit without a warning. An error in reading the rows is not the fit's, and is raised as it is."""
    try:
        model._fit_quietly(rows)
    except FitFailure as error:
        raise UnsoundFit(str(error)) from error
    if model.degenerate_:
        raise UnsoundFit(f"The fit is degenerate: {model._best.degeneracy}.")
    return model


def attempt(job: Callable[..., T], seed: list[int], *arguments: Any) -> T | UnsoundFit:
    """Run one resample. Each has its own generator, so the workers change nothing."""
    with one_native_thread():
        try:
            return job(np.random.default_rng(seed), *arguments)
        except UnsoundFit as failure:
            return UnsoundFit(str(failure))  # Without the traceback, which holds the resample.


def with_progress(results: Iterable[T], n_resamples: int, title: str, progress: bool | None) -> Iterator[T]:
    with progress_bar(n_resamples, title, progress) as bar:
        for result in results:
            bar.update()
            yield result


def failure_note(failures: Mapping[int, str], n_resamples: int) -> str:
    ((reason, _),) = Counter(failures.values()).most_common(1)
    return f"{len(failures)} of {n_resamples} resamples failed and are left out. For example: {reason}"


def summary_of(rows: Rows, resolution: Any, names: Names) -> DataSummary:
    """Survey the data for their resolution, which resamples keep: their repeated rows would pass for rounding."""
    with one_native_thread():
        return survey(rows, True, checked_resolution(resolution, rows.n_features, names)).data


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
