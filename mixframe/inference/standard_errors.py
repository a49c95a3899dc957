"""The bootstrap of a fitted mixture: errors of its parameters, and the stability of its labels."""

import copy
import math
from collections.abc import Hashable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.base import clone

from mixframe.auto.model import AutoMixture, chosen_model
from mixframe.basics.aliases import Array, Labels, Seed
from mixframe.basics.arguments import seed_entropy, whole_number
from mixframe.data.rows.block import Block
from mixframe.data.rows.local import LocalRows
from mixframe.data.rows.source import Rows
from mixframe.data.survey.subsample import LARGE
from mixframe.data.tables.row_order import require_fixed_order
from mixframe.data.tables.schema import Schema
from mixframe.estimator import MixtureModel
from mixframe.family import Family
from mixframe.inference.estimates import ByName, bounds_reached, stacked_estimates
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
from mixframe.mixture.conditioning import typical
from mixframe.mixture.finite import Mixture, reordered, scorer_of
from mixframe.protocol.base import aligned
from mixframe.reports.coefficients import PROPORTIONS, Coefficient, coefficient_frame, coefficients_of
from mixframe.reports.diagnostics import warn_once
from mixframe.reports.layout import Report, Table, as_frame
from mixframe.reports.parameters import component_titles, entry_titles

_MOST_LINES = 80
_STABLE = 0.9


class _Record(NamedTuple):
    component: int
    parameter: str
    entry: str
    estimate: float
    error: float
    lower: float
    upper: float
    on_bound: bool


@attrs.frozen(repr=False, eq=False, slots=False)
class Bootstrap(Report):
    """Fits to resampled rows. Print it for a table.

    `estimates`, `errors` and `intervals()` are dictionaries with the keys "weights", "mean" and the
    names of the family's parameters. Each array has the components on its first axis, and NaN for
    a component without that parameter. "mean" is there if the family has it in closed form.
    With covariates those are at their means, and "coefficients" is in the order of `coefficients()`.

    Attributes
    ----------
    mixture : Mixture
        The fit to the data.
    mixtures : tuple of Mixture
        The fit to each resample, with its components and their axes matched to those of `mixture`.
    stability : ndarray of shape (n,)
        For each row, the share of `mixtures` that give it the same label as `mixture`.
    failures : dict from int to str
        The resamples that are left out because their fit failed or was degenerate, with the reason.
    n_unconverged : int
        How many of `mixtures` stopped before they converged.
    """

    mixture: Mixture
    mixtures: tuple[Mixture, ...]
    stability: Array
    failures: dict[int, str]
    n_unconverged: int
    _names: tuple[str, ...]

    @cached_property
    def _values(self) -> dict[str, Array]:
        return stacked_estimates(list(map(typical, [self.mixture, *self.mixtures])), self._names) | self._of_covariates

    @cached_property
    def _coefficients(self) -> list[list[Coefficient]]:
        return [coefficients_of(mixture, self._names) for mixture in (self.mixture, *self.mixtures)]

    @property
    def _of_covariates(self) -> dict[str, Array]:
        values = np.array([[own.estimate for own in fit] for fit in self._coefficients])
        return {"coefficients": values} if values.size else {}

    def _coefficient_figures(self, level: float) -> list[tuple[Coefficient, float, float, float]]:
        if not self._coefficients[0]:
            return []
        figures = self.errors["coefficients"], *self.intervals(level)["coefficients"]
        return list(zip(self._coefficients[0], *(own.tolist() for own in figures), strict=True))

    def coefficients(self, level: float = 0.95) -> Any:
        """Return the model's `coefficients()` with their "error", "lower" and "upper". Needs pandas."""
        frame = coefficient_frame(self.mixture, self._names)
        frame[["error", "lower", "upper"]] = [own[1:] for own in self._coefficient_figures(level)]
        return frame

    def _by_name(self, figures: dict[str, Any]) -> dict[str, Any]:
        return ByName(figures, typical(self.mixture), self._names)

    @property
    def estimates(self) -> dict[str, Array]:
        """The values in the fit to the data."""
        return self._by_name({name: values[0].copy() for name, values in self._values.items()})

    @property
    def errors(self) -> dict[str, Array]:
        """The standard errors."""
        # Taken about the estimate, so that a fixed value has an error of exactly zero.
        with np.errstate(invalid="ignore"):
            return self._by_name({name: (v[1:] - v[0]).std(axis=0, ddof=1) for name, v in self._values.items()})

    def intervals(self, level: float = 0.95) -> dict[str, tuple[Array, Array]]:
        """Return the lower and upper ends of percentile intervals."""
        tail = (1 - probability(level, "level")) / 2
        # This rule puts the k-th of B values at k / (B + 1), so that few resamples do not narrow an interval.
        with np.errstate(invalid="ignore"):
            ends = {n: np.quantile(v[1:], [tail, 1 - tail], axis=0, method="weibull") for n, v in self._values.items()}
        return self._by_name({name: (lower, upper) for name, (lower, upper) in ends.items()})

    def to_frame(self, level: float = 0.95) -> Any:
        """Return a pandas frame with each fitted number's estimate, error and interval. Needs pandas."""
        records = (record._asdict() for record in self._records(level))
        return as_frame([{key: value for key, value in own.items() if key != "on_bound"} for own in records])

    def _records(self, level: float) -> Iterator[_Record]:
        plain = typical(self.mixture).components
        bounds = [bounds_reached(component, self._names) for component in plain]
        errors, intervals = self.errors, self.intervals(level)
        for own, error, lower, upper in self._coefficient_figures(level):
            is_reference = own.response == PROPORTIONS and not own.component
            if not is_reference and (own.response == PROPORTIONS or own.component not in self.mixture.known):
                yield _Record(
                    own.component,
                    "coefficients",
                    f"{own.response}: {own.term}",
                    own.estimate,
                    error,
                    lower,
                    upper,
                    own.runs_away,
                )
        for name, values in self._values.items():
            for g, component in enumerate(plain if name != "coefficients" else ()):
                was_given = g in self.mixture.known and name != "weights"
                if was_given or np.isnan(values[0, g]).all():
                    continue
                on_bound = np.broadcast_to(bounds[g].get(name, False), values.shape[2:])
                for index, title in entry_titles(component, name, values[:, g], self._names).items():
                    estimate, error, lower, upper = (
                        float(figure[g][index]) for figure in (values[0], errors[name], *intervals[name])
                    )
                    yield _Record(g, name, title, estimate, error, lower, upper, bool(on_bound[index]))

    def _parts(self) -> list[str | Table]:
        titles, records = component_titles(self.mixture), list(self._records(0.95))
        shown = records[:_MOST_LINES]
        rows = [[r.parameter, titles[r.component], r.entry, *_rounded(r)] for r in shown]
        notes = [
            f"{np.sum(self.stability >= _STABLE)} of {len(self.stability)} rows keep their label in at least "
            f"{_STABLE:.0%} of the resamples."
        ]
        if any(record.on_bound for record in shown):
            notes.append("An estimate on a bound of its family has no standard error, and its interval is one-sided.")
        if len(records) > _MOST_LINES:
            notes.insert(0, f"{len(records) - _MOST_LINES} more numbers are in to_frame().")
        if self.failures:
            notes.append(failure_note(self.failures, len(self.mixtures) + len(self.failures)))
        if self.n_unconverged:
            notes.append(f"{self.n_unconverged} fits had not converged, and are kept.")
        return [
            f"Standard errors and 95% intervals from {len(self.mixtures)} resamples",
            Table(["parameter", "component", "", "estimate", "error", "lower", "upper"], rows, "<<<>>>>"),
            "\n".join(notes),
        ]


def _rounded(record: _Record) -> list[str]:
    """Show the error to two digits, and the rest to the same place."""
    figures = record.estimate, record.error, record.lower, record.upper
    if 1e-8 < record.error < 1e8:
        places = max(0, 1 - math.floor(math.log10(record.error)))
        estimate, error, lower, upper = (f"{value:z.{places}f}" for value in figures)
    else:
        estimate, error, lower, upper = (f"{value:.{n}g}" for value, n in zip(figures, (6, 2, 6, 6), strict=True))
    return [estimate, "on a bound" if record.on_bound else error, lower, upper]


def bootstrap(
    model: AutoMixture | MixtureModel,
    X: Any,
    n_resamples: int = 200,
    n_jobs: int | None = None,
    random_state: Seed = None,
    *,
    sample_weight: Any = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Resample the rows, continue EM from the fit on each resample, and summarise how the fits vary.

    Parameters
    ----------
    model : fitted AutoMixture or MixtureModel
    X : array-like of shape (n, p)
        The rows that the model was fitted to.
    n_resamples : int, default 200
    n_jobs : int, optional
        The number of cores, or −1 for all. The result does not depend on it.
    random_state : int, Generator or RandomState, optional
    sample_weight : array-like of shape (n,), optional
        The weights that the model was fitted with. A resample has as many rows as they sum to.
    progress : bool, optional
        Whether to show a progress bar. By default, only on long runs in a terminal or notebook.

    Returns
    -------
    Bootstrap
    """
    model = chosen_model(model)
    if not isinstance(model, MixtureModel):
        raise TypeError(
            f"bootstrap needs a fitted MixtureModel; got {type(model).__name__}. For a comparison, pass its best model."
        )
    n_resamples = whole_number(n_resamples, "n_resamples", 2)
    require_fixed_order(X, "X")  # `stability` goes by position.
    rows = copy.copy(model).set_params(n_jobs=n_jobs)._open(X, sample_weight)
    probabilities = np.asarray(rows.map(scorer_of(model.mixture_).judged_responsibilities, float, len(model.weights_)))
    weights = row_weights(rows)
    resolution = summary_of(rows, model.resolution, model._names).floor.resolution
    template = clone(model).set_params(
        init=model.mixture_, resolution=resolution, search=None, n_jobs=1, callback=None, progress=False, random_state=0
    )
    refit = _Refit(template, model.mixture_, weights, probabilities)

    mixtures, failures, n_unconverged, kept = [], {}, 0, np.zeros(len(weights))
    results = _each_resample(refit, rows, n_resamples, seed_entropy(random_state))
    for i, result in enumerate(with_progress(results, n_resamples, "Resampling", progress)):
        if isinstance(result, UnsoundFit):
            failures[i] = str(result)
        else:
            mixtures.append(result.mixture)
            kept += result.same_label
            n_unconverged += not result.converged
    if len(mixtures) < 2:
        raise ValueError(f"Too few fits are left to give errors: {failure_note(failures, n_resamples)}")

    notes, stop = [], None
    log_likelihood = model.score(X, sample_weight=sample_weight) * weights.sum()
    if not math.isclose(log_likelihood, model.log_likelihood_, rel_tol=1e-5, abs_tol=1e-2):
        notes.append("X and sample_weight are not those that the model was fitted to, so the errors are not its own.")
    if len(failures) > TOLERATED_FAILURES * n_resamples:
        notes.append(f"The errors may be too small: {failure_note(failures, n_resamples)}")
    if n_unconverged > TOLERATED_FAILURES * n_resamples:
        stop = f"{n_unconverged} of {n_resamples} resamples had not converged. Raise the model's max_iter."
    warn_once(notes, stop, stacklevel=2)
    names = rows.names or model._titles
    return Bootstrap(model.mixture_, tuple(mixtures), kept / len(mixtures), failures, n_unconverged, names)


@attrs.frozen(eq=False)
class _Resample:
    mixture: Mixture
    same_label: np.ndarray
    converged: bool


@attrs.frozen(eq=False)
class _Refit:
    """Draws one resample, as a count for each row, and fits it."""

    template: MixtureModel
    reference: Mixture
    weights: Array
    probabilities: Array

    def __call__(self, rng: np.random.Generator, rows: Rows) -> _Resample:
        total = self.weights.sum()
        counts = rng.multinomial(round(total), self.weights / total)
        model = fit_soundly(clone(self.template), attrs.evolve(rows, weights=counts))
        probabilities = np.asarray(rows.map(scorer_of(model.mixture_).responsibilities, float, len(model.weights_)))
        order = self._matching(probabilities)
        pairs = zip(order, self.reference.components, strict=True)
        components = [aligned(model.components_[g], reference) for g, reference in pairs]
        return _Resample(
            attrs.evolve(reordered(model.mixture_, order.tolist()), components=components),
            probabilities[:, order].argmax(axis=1) == self.probabilities.argmax(axis=1),
            model.converged_ or model.convergence is None,
        )

    def _matching(self, probabilities: Array) -> Labels:
        """For each reference component, find the refitted one of its kind that claims the same rows."""
        shared = (self.probabilities.T * self.weights) @ probabilities
        kinds = [self._kind(g) for g in range(len(shared))]
        alike = np.array([[a == b for b in kinds] for a in kinds])
        return linear_sum_assignment(np.where(alike, shared, -np.inf), maximize=True)[1]

    def _kind(self, g: int) -> Hashable:
        """Components may change places only if the model says the same about both."""
        component, family = self.reference.components[g], self.template.family
        if component.is_noise or g in self.reference.known:
            return g
        weight = self.reference.weights[g] if self.reference.fixed_weights else None
        return Family(family[g] if isinstance(family, list | tuple) else family), weight


def _each_resample(refit: _Refit, rows: Rows, n_resamples: int, seed: int) -> Iterable[_Resample | UnsoundFit]:
    """Reach the rows as a fit does: workers get a copy of a few, and many stay in place, where threads share a pass."""
    seeds = [[seed, i] for i in range(n_resamples)]
    if len(rows.X) > LARGE:
        return (attempt(refit, own, rows) for own in seeds)
    gathered = attrs.evolve(rows, weights=None).gather(_whole)
    return rows.run([partial(_on_copy, refit, own, rows.schema) for own in seeds], gathered)


def _whole(block: Block) -> Block:
    return block


def _on_copy(refit: _Refit, seed: list[int], schema: Schema | None, block: Block) -> _Resample | UnsoundFit:
    values = block.all_columns
    X = np.full((len(refit.weights), values.shape[1]), np.nan, order="F")  # Empty rows are not gathered.
    X[block.index] = values
    return attempt(refit, seed, LocalRows(X, schema=schema))
