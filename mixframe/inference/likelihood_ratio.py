"""The parametric bootstrap test of G components against G + 1 (McLachlan 1987)."""

import math
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import attrs
import joblib
import numpy as np
from sklearn.base import clone

from mixframe.basics.aliases import Array, Seed
from mixframe.basics.arguments import seed_entropy, whole_number
from mixframe.basics.memory import require_memory
from mixframe.data.rows.block import Block
from mixframe.data.rows.local import LocalRows, job_pool
from mixframe.data.rows.source import Rows
from mixframe.data.tables.levels import on_heaps
from mixframe.data.tables.schema import Schema
from mixframe.estimator import MixtureModel
from mixframe.family import Family
from mixframe.fitting.intake import open_for_fit
from mixframe.inference.refits import (
    TOLERATED_FAILURES,
    UnsoundFit,
    attempt,
    failure_note,
    fit_soundly,
    probability,
    row_weights,
    summary_of,
    with_progress,
)
from mixframe.mixture.finite import Mixture, scorer_of
from mixframe.protocol.support import joint_support
from mixframe.reports.diagnostics import warn_once
from mixframe.reports.layout import Report, Table, as_frame


@attrs.frozen(repr=False, eq=False)
class BootstrapTest(Report):
    """Tests of G components against G + 1. Print it for a table. Each dictionary has G as its key.

    Attributes
    ----------
    significance : float
    models : dict of MixtureModel
        The fits to the data.
    statistics : dict of float
        Twice the gain in log-likelihood from one more component.
    null_statistics : dict of ndarray
        The same for each sample from the fit with G components.
    failures : dict of dict from int to str
        The samples that are left out because a fit failed or was degenerate, with the reason.
    untested : dict of str
        The G at which testing ended because the data had no sound fit, with the reason.
    """

    significance: float
    models: dict[int, MixtureModel]
    statistics: dict[int, float]
    null_statistics: dict[int, Array]
    failures: dict[int, dict[int, str]]
    untested: dict[int, str]

    @property
    def p_values(self) -> dict[int, float]:
        """The share of samples with a statistic as high as the data's, counting the data as one of them."""
        return {size: _p_value(value, self.null_statistics[size]) for size, value in self.statistics.items()}

    @property
    def n_components(self) -> int:
        """The least G that is not rejected, or one more than the greatest if all are."""
        return min(self._accepted, default=max(self.statistics) + 1)

    @property
    def _accepted(self) -> list[int]:
        return [size for size, p_value in self.p_values.items() if p_value > self.significance]

    def to_frame(self) -> Any:
        """Return a pandas frame with a row for each test. Needs pandas."""
        columns = "n_components", "alternative", "statistic", "p_value", "n_resamples", "n_failed"
        return as_frame([dict(zip(columns, record, strict=True)) for record in self._records()])

    def _records(self) -> list[tuple[int, int, float, float, int, int]]:
        return [
            (size, size + 1, self.statistics[size], p_value, len(self.null_statistics[size]), len(self.failures[size]))
            for size, p_value in self.p_values.items()
        ]

    def _troubles(self, tolerated: float) -> list[str]:
        notes = [f"G = {size} could not be tested. {reason}" for size, reason in self.untested.items()]
        for size, failures in self.failures.items():
            n_resamples = len(failures) + len(self.null_statistics[size])
            if len(failures) > tolerated * n_resamples:
                notes.append(f"For G = {size}, {failure_note(failures, n_resamples)}")
            if _p_value(math.inf, self.null_statistics[size]) > self.significance:
                notes.append(f"G = {size} has too few samples to be rejected at {self.significance:g}.")
        return notes

    def _parts(self) -> list[str | Table]:
        rows = [
            [str(size), str(larger), f"{statistic:.2f}", f"{p_value:.3g}", str(n_resamples), str(n_failed)]
            for size, larger, statistic, p_value, n_resamples, n_failed in self._records()
        ]
        count = f"{'' if self._accepted else 'at least '}{self.n_components} component{'s' * (self.n_components > 1)}"
        return [
            "Bootstrap likelihood-ratio tests of the number of components",
            Table(["G", "against", "statistic", "p-value", "samples", "failed"], rows, ">>>>>>"),
            "\n".join([f"At a significance of {self.significance:g}: {count}.", *self._troubles(0)]),
        ]


def bootstrap_test(
    X: Any,
    family: Any = "gaussian",
    n_components: int | Iterable[int] = range(1, 6),
    n_resamples: int = 199,
    *,
    significance: float = 0.05,
    stop_early: bool = True,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool | None = None,
    **options: Any,
) -> BootstrapTest:
    """Test G components against G + 1, by fitting both to samples from the fit with G.

    Each sample has the data's size, rounding, gaps and covariates, and is fitted exactly as the data are.

    Parameters
    ----------
    X : array-like of shape (n, p)
    family : str, Component subclass or Family, default "gaussian"
    n_components : int or iterable of int, default range(1, 6)
        The values of G, which are tested in rising order.
    n_resamples : int, default 199
        The least possible p-value is 1 / (n_resamples + 1).
    significance : float, default 0.05
    stop_early : bool, default True
        Stop at the first G that is not rejected.
    sample_weight : array-like of shape (n,), optional
        A sample has as many rows as the weights sum to.
    n_jobs, random_state, progress
        As for `bootstrap`.
    **options
        Further arguments of `MixtureModel`, such as `n_init` or `noise`.

    Returns
    -------
    BootstrapTest
    """
    if isinstance(family, list | tuple):
        raise ValueError("bootstrap_test needs one family: a list of families fixes the number of components.")
    sizes, n_resamples = _sizes(n_components), whole_number(n_resamples, "n_resamples")
    significance = probability(significance, "significance")
    template, seed = MixtureModel(Family(family), **options), seed_entropy(random_state)
    rows = open_for_fit([template.family], X, {}, sample_weight, n_jobs, (), template.proportions)[0]
    data = summary_of(rows, template.resolution, rows.names)
    recording = _Recording(data.lower, data.floor.resolution, *_gaps(rows), rows.schema)

    result = BootstrapTest(significance, {}, {}, {}, {}, {})
    for size in sizes:
        try:
            for missing in sorted({size, size + 1} - set(result.models)):
                model = clone(template).set_params(n_components=missing, n_jobs=n_jobs, random_state=seed % 2**32)
                result.models[missing] = fit_soundly(model, rows)
        except UnsoundFit as failure:
            if not result.statistics:
                raise ValueError(f"G = {size} cannot be tested against {size + 1}. {failure}") from None
            result.untested[size] = str(failure)
            break
        null = _NullSample(template, size, result.models[size].mixture_, recording)
        attempts = job_pool(n_jobs)(joblib.delayed(attempt)(null, [seed, size, i]) for i in range(n_resamples))
        found = list(with_progress(attempts, n_resamples, f"Testing G = {size}", progress))
        result.statistics[size] = _statistic(result.models[size], result.models[size + 1])
        result.null_statistics[size] = np.array([value for value in found if not isinstance(value, UnsoundFit)])
        result.failures[size] = {i: str(value) for i, value in enumerate(found) if isinstance(value, UnsoundFit)}
        if stop_early and result._accepted:
            break
    warn_once(result._troubles(TOLERATED_FAILURES), None, stacklevel=2)
    return result


@attrs.frozen(eq=False)
class _Recording:
    """How the data were recorded. Ties, gaps and covariates change the statistic, so samples must have them too."""

    origin: Array
    resolution: Array
    gaps: np.ndarray
    given: Array | None
    schema: Schema | None

    def sample(self, mixture: Mixture, rng: np.random.Generator) -> Array:
        if self.given is None:
            X = mixture.sample(len(self.gaps), rng)
        else:
            empty = Block(np.full(self.gaps.shape, np.nan), np.arange(len(self.gaps)), given=self.given)
            with np.errstate(all="ignore"):
                X = scorer_of(mixture).completions(1, int(rng.integers(2**62)), empty).values
        clusters = [component for component in mixture.components if not component.is_noise]
        for j in np.flatnonzero(self.resolution).tolist():
            support, origin, step = joint_support(clusters, j), self.origin[j], self.resolution[j]
            if not support.discrete:
                rounded = origin + step * np.rint((X[:, j] - origin) / step)
                # Rounding must not carry a value to a bound, where the density may be zero or infinite.
                is_inside = (rounded > support.lower) & (rounded < support.upper)
                X[:, j] = np.where(is_inside & ~on_heaps(X[:, j], support.heaps), rounded, X[:, j])
        X[self.gaps] = np.nan
        return X if self.given is None else np.c_[X, self.given]


@attrs.frozen(eq=False)
class _NullSample:
    """Draws one sample from the smaller fit, and returns its statistic."""

    template: MixtureModel
    size: int
    mixture: Mixture
    recording: _Recording

    def __call__(self, rng: np.random.Generator) -> float:
        X = self.recording.sample(self.mixture, rng)
        settings = {
            "resolution": self.recording.resolution,
            "n_jobs": 1,
            "progress": False,
            "random_state": int(rng.integers(2**32)),
        }
        models = (clone(self.template).set_params(n_components=self.size + extra, **settings) for extra in (0, 1))
        return _statistic(*(fit_soundly(model, LocalRows(X, schema=self.recording.schema)) for model in models))


def _statistic(smaller: MixtureModel, larger: MixtureModel) -> float:
    # The larger model contains the smaller, so a loss only shows that its search fell short.
    return max(0.0, 2 * (larger.log_likelihood_ - smaller.log_likelihood_))


def _p_value(statistic: float, null_statistics: Array) -> float:
    return float((1 + np.sum(null_statistics >= statistic)) / (1 + len(null_statistics)))


def _sizes(n_components: Any) -> list[int]:
    several = isinstance(n_components, Iterable) and not isinstance(n_components, Integral | str)
    sizes = sorted({whole_number(size, "n_components") for size in (n_components if several else [n_components])})
    if not sizes:
        raise ValueError("n_components is empty; give at least one number.")
    return sizes


def _gaps(rows: Rows) -> tuple[np.ndarray, Array | None]:
    """Return the gaps and any covariates of a sample, in which each row of X stands as often as its weight says."""
    weights = row_weights(rows)
    advice = "Each sample has as many rows as the weights sum to. Test on fewer rows, or choose by BIC with compare."
    require_memory(round(weights.sum()) * rows.n_features, f"A sample of {weights.sum():,.0f} rows", advice)
    counts = np.diff(np.floor(np.cumsum(weights) + 0.5), prepend=0).astype(int)
    p = rows.n_features
    given = np.repeat(np.asarray(rows.X[:], float)[:, p:], counts, axis=0) if rows.X.shape[1] > p else None
    return np.repeat(np.asarray(np.isnan(rows.X[:]))[:, :p], counts, axis=0), given
