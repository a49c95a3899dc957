"""What the two estimators share: running a fit, its attributes, and opening later data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from mixframe.basics.aliases import Array, Names, Seed
from mixframe.basics.arguments import seed_entropy
from mixframe.data.rows.impossible import warn_caller
from mixframe.data.rows.opening import open_labelled
from mixframe.data.rows.source import Rows
from mixframe.data.rows.threads import one_native_thread
from mixframe.data.survey.findings import Survey, count_distinct, survey
from mixframe.data.survey.floors import Floor
from mixframe.data.survey.resolution import checked_resolution
from mixframe.data.tables.conversion import require_same_columns
from mixframe.data.tables.headings import as_table
from mixframe.data.tables.schema import Schema
from mixframe.em.criteria import PENALTIES
from mixframe.em.history import Restart
from mixframe.em.prior import estimated_clusters
from mixframe.em.search.cost import Progress
from mixframe.em.search.outcome import Outcome
from mixframe.em.search.pipeline import fit_plans
from mixframe.em.search.plan import Plan
from mixframe.family import Family, joint_columns
from mixframe.fitting.covariate_checks import require_counted_covariates, require_covariates, require_sizes, sizes_in
from mixframe.fitting.intake import open_by_schema, own_schema
from mixframe.fitting.questions import Questions
from mixframe.fitting.ranges import support_fault
from mixframe.fitting.reading import require_enough_rows
from mixframe.mixture.conditioning import located, with_mean_weights
from mixframe.mixture.finite import Mixture, covariates_of, named, scorer_of
from mixframe.protocol.base import Component, has_lost_sharing
from mixframe.protocol.support import agreed_supports
from mixframe.reports.bounds import Recorded, recorded_values
from mixframe.reports.coefficients import runaway_notes
from mixframe.reports.completions import impossible_values_note
from mixframe.reports.cross_table import identification_notes
from mixframe.reports.diagnostics import degeneracy_note, failure_reason, set_aside_notes, stop_note
from mixframe.reports.progress import progress_bar
from mixframe.wrappers.common import plain_parts


class Fitted(NamedTuple):
    """One fit, before a model adopts it."""

    plan: Plan
    outcome: Outcome
    found: Survey

    def notes(self) -> tuple[list[str], str | None]:
        """Return what to warn of, and why the winner did not converge."""
        plan, outcome, found = self
        best = next(restart for restart in outcome.restarts if restart.best)
        notes = [] if plan.adapts else data_notes(found, plan, outcome.mixture)
        notes += [degeneracy_note(best)] if best.degenerate else []
        return [*notes, *set_aside_notes(outcome.restarts)], stop_note(
            best, plan.max_iter, plan.convergence is not None
        )


def run_plans(
    plans: Sequence[Plan],
    rows: Rows,
    resolution: Any,
    seed: int,
    progress: Progress,
    criterion: str | None = None,
    found: Survey | None = None,
) -> tuple[list[Outcome | str], Survey]:
    """Fit all plans as one pool. One that cannot be fitted gets its reason in place of an outcome.

    With a `criterion`, the search favours the fits that may lead by it. `found` is an earlier survey of the rows.
    """
    results: dict[int, Outcome | str] = {}
    with one_native_thread():
        if found is None:
            joint = joint_columns([family for plan in plans for family in plan.families], range(rows.n_features))
            found = survey(rows, not joint, _steps(plans[0], rows, resolution), joint)
        n_distinct = count_distinct(rows, max(len(plan.families) for plan in plans))
        for k, plan in enumerate(plans):
            try:
                require_enough_rows(plan, found.n_rows, n_distinct)
            except ValueError as error:
                results[k] = str(error)
        penalty = PENALTIES[criterion](found.data.total_weight) if criterion in PENALTIES else None
        feasible = [k for k in range(len(plans)) if k not in results]
        for k, outcome in zip(
            feasible, fit_plans([plans[k] for k in feasible], rows, found, seed, progress, penalty), strict=True
        ):
            results[k] = (
                attrs.evolve(outcome, mixture=with_mean_weights(outcome.mixture, rows))
                if outcome.mixture
                else support_fault(plans[k].families, rows) or failure_reason(outcome.restarts)
            )
    return [results[k] for k in range(len(plans))], found


def _steps(plan: Plan, rows: Rows, resolution: Any) -> Array:
    """Return the steps that are given. A few rows to adapt to cannot show theirs, so the prior's mixture does."""
    steps = checked_resolution(resolution, rows.n_features, rows.names)
    if plan.prior is None or plan.prior.mixture is None:
        return steps
    floors = [getattr(component, "floor", None) for component in plan.prior.mixture.components]
    return np.where(np.isnan(steps), next((f.resolution for f in floors if isinstance(f, Floor)), 0.0), steps)


def data_notes(found: Survey, plan: Plan, mixture: Mixture | None) -> list[str]:
    """Return what must be said about the data, given what a fit took them for."""
    p = len(found.data.center)
    supports = agreed_supports([c for c in mixture.components if not c.is_noise] if mixture else [], p)
    suspects = found.suspects.notes([not support.discrete for support in supports], found.names)
    unfixed = identification_notes(mixture) if mixture and plan.owners is None else []
    runaways = runaway_notes(mixture, found.names) if mixture else []
    return [
        *found.notes_for(plan.noise, plan.by_column),
        *suspects,
        *unfixed,
        *_sharing_notes(plan, mixture),
        *runaways,
    ]


def _sharing_notes(plan: Plan, mixture: Mixture | None) -> list[str]:
    clusters = [mixture.components[g] for g in estimated_clusters(mixture)] if mixture else []
    lost = [part for component in clusters for part in plain_parts(component) if has_lost_sharing(part)]
    if not lost or len(clusters) < 2:
        return []
    families = " + ".join(dict.fromkeys(str(family) for family in plan.families if isinstance(family, Family)))
    return [
        f"The components of {families} share nothing, because {type(lost[0]).__name__} overrides the M-step of a "
        "single component. To keep what is shared, override joint_m_step instead."
    ]


class FitFailure(ValueError):
    """The rows were read, but no start could be fitted to them."""


class MixtureEstimator(Questions, BaseEstimator):
    """An estimator whose fitted state is a mixture and the record of its starts."""

    n_jobs: int | None
    resolution: Any
    progress: bool | None
    random_state: Seed
    mixture_: Mixture
    restarts_: tuple[Restart, ...]
    resolution_: Array
    n_features_in_: int
    feature_names_in_: np.ndarray
    _schema: Schema | None = None
    """How the model reads a table, unless it takes all columns as numbers."""
    _recorded: Recorded = ()
    """The values on which its components may sit."""

    def _run(self, plan: Plan, rows: Rows) -> Fitted:
        """Fit, but change nothing and give no warning yet: a warning may be turned into an error."""
        with progress_bar(1, "Fitting", self.progress) as bar:
            (outcome,), found = run_plans([plan], rows, self.resolution, seed_entropy(self.random_state), bar.update)
        if isinstance(outcome, str):
            raise FitFailure(outcome)
        return Fitted(plan, outcome, found)

    def _store(self, outcome: Outcome, found: Survey, rows: Rows) -> None:
        assert outcome.mixture is not None
        self._recorded = recorded_values(outcome.mixture, rows)
        self.mixture_, self.restarts_, self.n_features_in_ = (
            named(outcome.mixture, rows.names),
            outcome.restarts,
            rows.n_features,
        )
        self._schema = own_schema(rows.schema, outcome.mixture)
        self.resolution_ = np.array(found.data.floor.resolution)
        if rows.names:
            self.feature_names_in_ = np.array(rows.names, dtype=object)
        elif self._names:
            del self.feature_names_in_

    def _drop_unused_covariates(self) -> None:
        """The rows of a comparison have the covariates of all its fits."""
        if self._schema is not None and self._schema.given:
            given = tuple(self._schema.given[k] for k in covariates_of(self.mixture_))
            self.mixture_ = named(located(self.mixture_, given), self._names)
            self._schema = attrs.evolve(self._schema, given=given)

    @property
    def _names(self) -> Names:
        return tuple(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None

    @property
    def _titles(self) -> tuple[str, ...]:
        """The columns' names, or else "x" and their positions in the user's table."""
        positions = [column.position for column in self._schema.columns] if self._schema else range(self.n_features_in_)
        return self._names or tuple(f"x{j}" for j in positions)

    def _open(self, X: Any, sample_weight: Any = None) -> Rows:
        return self._open_labelled(X, {}, sample_weight)[0]

    def _open_labelled(self, X: Any, labels: dict[str, Any], sample_weight: Any) -> tuple[Rows, dict[str, Any]]:
        check_is_fitted(self)
        if self._schema is not None:
            if sample_weight is None:
                require_covariates(self._schema, as_table(X))
            rows, labels = open_by_schema(self._schema, X, labels, sample_weight, self.n_jobs)
            if sample_weight is not None and self._schema.given:
                require_counted_covariates(rows)
            require_sizes(sizes_in(self.mixture_), rows)
            return rows, labels
        rows, labels = open_labelled(X, labels, sample_weight, self.n_jobs)
        require_same_columns(self._names, rows.names)
        if rows.n_features != self.n_features_in_:
            raise ValueError(
                f"X has {rows.n_features} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input: the columns that it was fitted to."
            )
        return rows, labels

    def impute(self, X: Any, *, n_draws: int | None = None, random_state: Seed = None) -> Any:
        """Return X with each missing value set to its mean given the rest of its row, in X's kind of table.

        With `n_draws`, return a list of so many tables, whose missing values are drawn from their
        conditional law. Without a seed of its own it uses the model's.

        With `Columns`, `Transformed`, counts or categories, the table keeps its types and its other columns. A
        category gets its likeliest level, a whole number is rounded, and a logged value gets its geometric mean.
        """
        rows = self._open(X)
        filled = scorer_of(self.mixture_).impute(
            rows, X, n_draws, self.random_state if random_state is None else random_state
        )
        warn_caller(impossible_values_note(X, [filled] if n_draws is None else filled))
        return filled

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def _best(self) -> Restart:
        check_is_fitted(self)
        return next(restart for restart in self.restarts_ if restart.best)

    @property
    def weights_(self) -> Array:
        """The mixing proportions. With a `Logit`, their means over the fitted rows."""
        check_is_fitted(self)
        return self.mixture_.weights

    @property
    def components_(self) -> tuple[Component[Any], ...]:
        """The fitted components."""
        check_is_fitted(self)
        return self.mixture_.components

    @property
    def n_parameters_(self) -> int:
        """The number of free parameters."""
        check_is_fitted(self)
        return self.mixture_.n_parameters

    @property
    def trace_(self) -> Array:
        """The log-likelihood after each iteration of the winning start; under a prior, the objective."""
        return self._best.trace

    @property
    def log_likelihood_(self) -> float:
        """The total log-likelihood of the training rows."""
        return float(self.trace_[-1]) - (self._best.log_prior or 0.0)

    @property
    def n_iter_(self) -> int:
        """The number of iterations of the winning start."""
        return self._best.n_iter

    @property
    def converged_(self) -> bool:
        """Whether the winning start met the convergence rule."""
        return self._best.converged

    @property
    def degenerate_(self) -> bool:
        """Whether even the winning start is degenerate."""
        return self._best.degenerate
