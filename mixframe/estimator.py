"""The scikit-learn face of a mixture fit."""

from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np
from sklearn.base import DensityMixin
from sklearn.utils.validation import check_is_fitted

from mixframe.basics.aliases import Array, Labels, Seed
from mixframe.data.rows.source import Rows
from mixframe.data.survey.findings import Survey
from mixframe.data.tables.decoding import new_table
from mixframe.data.tables.detaching import detach_all, detach_if_few, is_in_transit
from mixframe.em.criteria import CRITERIA, Evidence
from mixframe.em.history import Iteration
from mixframe.em.search.outcome import Outcome
from mixframe.em.search.plan import Plan
from mixframe.fitting.core import MixtureEstimator
from mixframe.fitting.reading import attach, open_with_start, plan_of
from mixframe.mixture.finite import scorer_of
from mixframe.reports.cross_table import g_squared
from mixframe.reports.diagnostics import share_notes, warn_once
from mixframe.reports.layout import Summary
from mixframe.reports.profiles import profile_frame
from mixframe.reports.summary import summarize


class MixtureModel(DensityMixin, MixtureEstimator):
    """A finite mixture of any family, fitted by EM from several starts.

    X may be an array, a list of rows, a pandas, polars or Arrow table or series, a memory map, an
    h5py or zarr array, or a Dask array or frame. NaN, nulls and masked values are missing at random.

    Parameters
    ----------
    family : str, Component subclass, Family or list of those, default "gaussian"
        A list gives each component its own family, and fixes their order. A component object in
        the list is known: it stays as it is, and counts no parameters.
    n_components : int, optional
        The number of clusters, noise aside. By default as many as a list of families, starting
        labels or a starting mixture imply, and otherwise one.
    noise : bool, default False
        Add a uniform `Noise` component, last, whose rows are labelled −1.
    proportions : None, "equal", array-like of shape (G,) or Logit, default None
        The clusters' weights, if they are not to be estimated. With noise they share what it leaves.
        With a `Logit` they depend on covariates.
    prior : None, "auto" or Prior, default None
        None is maximum likelihood. "auto" is `Prior()`, which makes a fit to few rows hold on new ones.
    n_init : int, default 10
        The number of starts. Labels, a mixture or a single component need only one.
    init : str, Initializer, list of those, array of labels or Mixture, default "auto"
        "kmeans", "kmeans-whitened", "kmeans-unscaled", "short-em", "random", or "auto" for a mix.
        Labels fix the order of the components; −1 leaves a row out of the start. A mixture of the
        same families is continued, and one of others supplies the first partition.
    convergence : "aitken", "gain", Convergence or None, default "aitken"
        None runs `max_iter` iterations.
    max_iter : int, default 1000
    search : "auto", None or Evolution, default "auto"
        None runs every start to its end. `Evolution` races them, and then tries moves from the best.
        "auto" does so if `init` is "auto", `n_init` is above 1 and there is a convergence rule.
    resolution : "auto", float, one of those for each column, or a dict by name, default "auto"
        The step to which values were recorded. No component becomes narrower than it.
    n_jobs : int, optional
        The number of cores, or −1 for all. The result does not depend on it.
    random_state : int, Generator or RandomState, optional
    callback : callable, optional
        Called with an `Iteration` for each entry of each start's trace on all rows. Without a search
        the starts then run one after another in this process; with one, it hears once the moves are over.
    progress : bool, optional
        Whether to show a progress bar. By default, only on long runs in a terminal or notebook.

    Attributes
    ----------
    mixture_ : Mixture
        The fitted distribution, heaviest component first unless the arguments fix the order.
    labels_ : ndarray of shape (n,)
        The label of each training row; a Dask array if X was on Dask. None in a model of over a
        million such rows that was saved or pickled after they had gone out of reach. For a frame
        that Dask shuffles it is a lazy series, which is not stored.
    resolution_ : ndarray of shape (p,)
        The step of each column that the fit used, given or found.
    restarts_ : tuple of Restart
        The record of every start. The other attributes describe the winning one.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had column names. Both leave out covariates, and the columns that `Columns` does.
    """

    labels_: Labels

    def __init__(
        self,
        family: Any = "gaussian",
        n_components: int | None = None,
        *,
        noise: bool = False,
        proportions: Any = None,
        prior: Any = None,
        n_init: int = 10,
        init: Any = "auto",
        convergence: Any = "aitken",
        max_iter: int = 1000,
        search: Any = "auto",
        resolution: Any = "auto",
        n_jobs: int | None = None,
        random_state: Seed = None,
        callback: Callable[[Iteration], object] | None = None,
        progress: bool | None = None,
    ) -> None:
        self.family = family
        self.n_components = n_components
        self.noise = noise
        self.proportions = proportions
        self.prior = prior
        self.n_init = n_init
        self.init = init
        self.convergence = convergence
        self.max_iter = max_iter
        self.search = search
        self.resolution = resolution
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.callback = callback
        self.progress = progress

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the mixture. `y` is ignored; a weight of 2 counts as the row twice."""
        plan, rows = self._planned(X, sample_weight)
        fitted = self._run(plan, rows)
        warn_once(*fitted.notes(), stacklevel=2)
        self._adopt(fitted.outcome, fitted.found, rows)
        return self

    def _planned(self, X: Any, sample_weight: Any) -> tuple[Plan, Rows]:
        rows, init = open_with_start(
            [self.family], X, self.init, self.prior, sample_weight, self.n_jobs, self.proportions
        )
        plan = plan_of(self, self.n_components, rows, init=init)
        return plan, attach([plan], rows)

    def _fit_and_tell(self, X: Any, sample_weight: Any) -> tuple[list[str], str | None]:
        """Fit, and leave the warning to the caller."""
        plan, rows = self._planned(X, sample_weight)
        fitted = self._run(plan, rows)
        self._adopt(fitted.outcome, fitted.found, rows)
        return fitted.notes()

    def _fit_quietly(self, rows: Rows) -> Self:
        """Fit to opened rows without a warning, for a caller that makes many fits and judges them itself."""
        plan = plan_of(self, self.n_components, rows)
        rows = attach([plan], rows)
        self._adopt(*self._run(plan, rows)[1:], rows)
        return self

    def _adopt(self, outcome: Outcome, found: Survey, rows: Rows) -> None:
        assert outcome.mixture is not None
        evidence = attrs.evolve(Evidence.of(outcome.mixture, rows), g_squared=g_squared(outcome.mixture, rows))
        self.labels_ = detach_if_few(rows.map(scorer_of(outcome.mixture).labels, np.int32))
        self._evidence = evidence
        self._store(outcome, found, rows)

    def __getstate__(self) -> dict[str, Any]:
        # The graph of a lazy `labels_` holds the training rows, or refers to a cluster that does.
        state = super().__getstate__()
        return state if is_in_transit() else detach_all(state, stacklevel=2)

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Labels:
        """Fit the mixture and return the label of each row."""
        return self.fit(X, y, sample_weight).labels_

    def predict(self, X: Any) -> Labels:
        """Return the most probable component of each row, or −1 for noise and for a row that none can produce."""
        return self._open(X).map(scorer_of(self.mixture_).judged_labels, np.int32)

    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each component for each row, in the order of `components_`."""
        return self._open(X).map(scorer_of(self.mixture_).judged_responsibilities, float, len(self.weights_))

    def score_samples(self, X: Any) -> Array:
        """Return the log-density of each row."""
        return self._open(X).map(scorer_of(self.mixture_).log_density, float)

    def _weigh(self, X: Any, sample_weight: Any) -> Evidence:
        rows = self._open(X, sample_weight)
        rows.require_finite()
        evidence = Evidence.of(self.mixture_, rows)
        if not evidence.total_weight:
            raise ValueError("No row of X has both a value and a weight above zero, so there is nothing to score.")
        return evidence

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the weighted mean log-density of the rows; higher is better."""
        evidence = self._weigh(X, sample_weight)
        return evidence.log_likelihood / evidence.total_weight

    def _criterion(self, name: str, X: Any, sample_weight: Any) -> float:
        if sample_weight is not None:
            warn_once(share_notes(self._open(X, sample_weight).weights), None, stacklevel=3)
        return CRITERIA[name](self._weigh(X, sample_weight))

    def bic(self, X: Any, sample_weight: Any = None) -> float:
        """Return −2 log L + ρ log n, for ρ parameters and total weight n; lower is better."""
        return self._criterion("bic", X, sample_weight)

    def icl(self, X: Any, sample_weight: Any = None) -> float:
        """Return BIC − 2 Σ log(each row's highest probability); lower is better."""
        return self._criterion("icl", X, sample_weight)

    def aic(self, X: Any, sample_weight: Any = None) -> float:
        """Return −2 log L + 2ρ; lower is better."""
        return self._criterion("aic", X, sample_weight)

    def aic3(self, X: Any, sample_weight: Any = None) -> float:
        """Return −2 log L + 3ρ; lower is better."""
        return self._criterion("aic3", X, sample_weight)

    def sabic(self, X: Any, sample_weight: Any = None) -> float:
        """Return the sample-size adjusted BIC, −2 log L + ρ log((n + 2) / 24); lower is better."""
        return self._criterion("sabic", X, sample_weight)

    def caic(self, X: Any, sample_weight: Any = None) -> float:
        """Return the consistent AIC, −2 log L + ρ (log n + 1); lower is better."""
        return self._criterion("caic", X, sample_weight)

    def sample(self, n: int = 1, random_state: Seed = None) -> tuple[Any, Labels]:
        """Draw n rows and their labels. Without a seed of its own it uses the model's.

        The rows are an array. With `Columns`, `Transformed`, counts or categories, they have the types and levels
        of the fitted table, and are a frame if that was one.
        """
        check_is_fitted(self)
        X, labels = self.mixture_.sample_with_labels(n, self.random_state if random_state is None else random_state)
        return X if self._schema is None else new_table(self._schema, X), labels

    def profiles(self) -> Any:
        """Return a pandas frame with a row for each cluster: its size, and what its columns are like. Needs pandas.

        Its columns are "size", "weight", and the blocks "mean" and "sd" for numbers and "share" for levels.
        """
        check_is_fitted(self)
        return profile_frame(self.mixture_, self.mixture_.component_labels, self._titles, self._evidence.total_weight)

    def summary(self) -> Summary:
        """Describe the fit, as text that a notebook shows as tables."""
        check_is_fitted(self)
        titles = ["noise" if label < 0 else str(label) for label in self.mixture_.component_labels]
        return summarize(self, titles, self._evidence, self._evidence.n_gaps)
