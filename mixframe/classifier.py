"""Supervised and semi-supervised classification with a mixture for each class."""

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any, Self

import attrs
import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from mixframe.basics.aliases import Array, Labels, Seed
from mixframe.basics.arguments import whole_number
from mixframe.data.rows.block import Block
from mixframe.data.rows.impossible import Verdicts
from mixframe.data.rows.source import Rows
from mixframe.data.survey.findings import Survey
from mixframe.data.tables.labels import encode_labels, label_vector, unknown
from mixframe.em.criteria import CRITERIA, Evidence
from mixframe.em.history import Iteration
from mixframe.em.prior import estimated_clusters
from mixframe.em.search.outcome import Outcome
from mixframe.em.search.plan import GivenLabels, Plan
from mixframe.family import families_of
from mixframe.fitting.core import MixtureEstimator
from mixframe.fitting.intake import open_for_fit
from mixframe.fitting.reading import attach, plan_of
from mixframe.mixture.finite import Mixture, scorer_of
from mixframe.protocol.base import footing_of
from mixframe.reports.diagnostics import share_notes, warn_once
from mixframe.reports.layout import Summary
from mixframe.reports.profiles import profile_frame
from mixframe.reports.summary import summarize


class MixtureClassifier(ClassifierMixin, MixtureEstimator):
    """A classifier that models each class as a mixture, and can learn from unlabelled rows too.

    A labelled row may belong only to the components of its class; an unlabelled row to any.

    Parameters
    ----------
    family : str, Component subclass, Family or list of those, default "gaussian"
        A list has one family for each component, class by class.
    n_components : int, or dict from class to int, default 1
        The number of components of each class.
    unlabeled : optional
        The value in `y` that marks an unknown label, such as −1 or "?". NaN stands for every kind
        of missing value. By default all rows are labelled.
    prior, n_init, init, convergence, max_iter, search, resolution, n_jobs, random_state, callback, progress
        As for `MixtureModel`, except that `init` cannot be labels.

    Attributes
    ----------
    classes_ : ndarray
        The sorted labels.
    component_classes_ : ndarray of int
        For each component, the position of its class in `classes_`.
    mixture_ : Mixture
        The components of all classes, class by class.
    restarts_ : tuple of Restart
    resolution_ : ndarray of shape (p,)
    """

    _n_gaps = 0
    _evidence: Evidence | None = None
    """None in a file from before version 3."""

    def __init__(
        self,
        family: Any = "gaussian",
        n_components: int | Mapping[Any, int] = 1,
        unlabeled: Any = None,
        *,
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
        self.unlabeled = unlabeled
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

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the mixtures of all classes together."""
        labels, starts = {"y": _required(y)}, (self.init, self.prior)
        rows, given = open_for_fit([families_of(self.family)], X, labels, sample_weight, self.n_jobs, starts)
        codes, classes = encode_labels(_labels(given["y"], len(rows.X)), "y", self.unlabeled)
        if classes.dtype.kind == "f":
            check_classification_targets(check_array(classes, ensure_2d=False, ensure_min_samples=0, input_name="y"))
        counted, n_gaps = _census(rows)
        if not counted.all():
            codes, classes = _counted_classes(codes, classes, counted)
        if not len(classes):
            raise ValueError(
                f"y has no labelled rows with any weight and values: all are unlabeled={self.unlabeled!r}."
            )

        owners = np.repeat(np.arange(len(classes)), self._sizes(classes, np.bincount(codes[codes >= 0])))
        plan = attrs.evolve(plan_of(self, len(owners), rows), owners=owners)
        if isinstance(plan.init, GivenLabels) or plan.noise:
            raise ValueError("A classifier's init must be an initialiser or a Mixture without noise, not labels.")
        rows = attrs.evolve(attach([plan], rows), classes=codes)
        marks = _mark_notes(classes) if self.unlabeled is None else []
        _, outcome, found = fitted = self._run(plan, rows)
        notes, stop = fitted.notes()
        warn_once([*notes, *marks, *_small_class_notes(plan, classes, outcome, found)], stop, stacklevel=2)
        assert outcome.mixture is not None
        self._evidence = Evidence.of(outcome.mixture, rows, owners)
        self._store(outcome, found, rows)
        self.classes_, self.component_classes_, self._n_gaps = classes, owners, n_gaps
        return self

    def _sizes(self, classes: np.ndarray, counts: Labels) -> list[int]:
        sizes = []
        for label, count in zip(classes.tolist(), counts, strict=True):
            size = self.n_components
            if isinstance(size, Mapping):
                if label not in size:
                    raise ValueError(f"n_components has no entry for the class {label!r}.")
                size = size[label]
            sizes.append(whole_number(size, "n_components"))
            if sizes[-1] > count:
                raise ValueError(f"The class {label!r} has {count} labelled rows, fewer than its {size} components.")
        return sizes

    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each class for each row, in the order of `classes_`."""
        rows = self._open(X)
        return rows.map(
            partial(_class_probabilities, self.mixture_, self.component_classes_), float, len(self.classes_)
        )

    def predict(self, X: Any) -> np.ndarray:
        """Return the most probable class of each row."""
        return self._best_classes(self._open(X))

    def _best_classes(self, rows: Rows) -> np.ndarray:
        return rows.map(
            partial(_best_class, self.mixture_, self.component_classes_, self.classes_), self.classes_.dtype
        )

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the weighted share of the labelled rows that are classified correctly."""
        rows, given = self._open_labelled(X, {"y": _required(y)}, sample_weight)
        y = _labels(given["y"], len(rows.X))
        known = ~unknown(y, self.unlabeled)
        weights = known * (1.0 if rows.weights is None else np.asarray(rows.weights))
        if not weights.any():
            raise ValueError("y has no labelled rows to score.")
        predicted = np.asarray(self._best_classes(rows.by_position()))
        return float(np.average(predicted[known] == y[known], weights=weights[known]))

    def _criterion(self, name: str, X: Any, y: Any, sample_weight: Any) -> float:
        rows, given = self._open_labelled(X, {"y": _required(y)}, sample_weight)
        rows.require_finite()
        warn_once(share_notes(rows.weights), None, stacklevel=3)
        codes, found = encode_labels(_labels(given["y"], len(rows.X)), "y", self.unlabeled)
        places = {label: k for k, label in enumerate(self.classes_)}
        renumbered = np.array([*(places.get(label, len(places)) for label in found), -1])[codes]
        if (new := (renumbered == len(places)) & _census(rows)[0]).any():
            raise ValueError(f"y has the class {found.tolist()[codes[new.argmax()]]!r}, which the fit never saw.")
        evidence = Evidence.of(self.mixture_, attrs.evolve(rows, classes=renumbered), self.component_classes_)
        if not evidence.total_weight:
            raise ValueError("No row of X has both a value and a weight above zero, so there is nothing to score.")
        return CRITERIA[name](evidence)

    def bic(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return −2 log L + ρ log n, where L is the likelihood of the rows with their known labels; lower is better."""
        return self._criterion("bic", X, y, sample_weight)

    def icl(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return BIC − 2 Σ log(each row's highest probability of a component, given its label); lower is better."""
        return self._criterion("icl", X, y, sample_weight)

    def aic(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return −2 log L + 2ρ; lower is better."""
        return self._criterion("aic", X, y, sample_weight)

    def aic3(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return −2 log L + 3ρ; lower is better."""
        return self._criterion("aic3", X, y, sample_weight)

    def sabic(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return −2 log L + ρ log((n + 2) / 24); lower is better."""
        return self._criterion("sabic", X, y, sample_weight)

    def caic(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return −2 log L + ρ (log n + 1); lower is better."""
        return self._criterion("caic", X, y, sample_weight)

    def profiles(self) -> Any:
        """Return a pandas frame with a row for each class, as `MixtureModel.profiles` does for clusters."""
        check_is_fitted(self)
        total_weight = self._evidence.total_weight if self._evidence else np.nan
        return profile_frame(self.mixture_, self.component_classes_, self._titles, total_weight, self.classes_.tolist())

    def summary(self) -> Summary:
        """Describe the fit, as text that a notebook shows as tables."""
        check_is_fitted(self)
        titles = [f"{g} ({self.classes_[k]})" for g, k in enumerate(self.component_classes_)]
        return summarize(self, titles, self._evidence, self._n_gaps)


def _mark_notes(classes: np.ndarray) -> list[str]:
    """Name a class that looks like a mark for an unknown label. Among other signed classes, −1 is one of them."""
    labels = classes.tolist()
    is_signed = set(labels) in ({-1, 1}, {"-1", "1"}) or any(isinstance(k, Real) and k < -1 for k in labels)  # type: ignore[operator]
    marks = [k for k in labels if k in ("", b"") or (k in (-1, "-1", b"-1") and not is_signed)]
    return [
        f"y has the class {mark!r}, which is fitted like any other. If it marks rows whose class is unknown, pass "
        f"unlabeled={mark!r}."
        for mark in marks
    ]


def _small_class_notes(plan: Plan, classes: np.ndarray, outcome: Outcome, found: Survey) -> list[str]:
    """Under maximum likelihood, a component with far more parameters than rows turns flat, and claims few new rows."""
    mixture, data = outcome.mixture, found.data
    if plan.prior or mixture is None or plan.owners is None:
        return []
    small: dict[str, None] = {}
    for g in estimated_clusters(mixture):
        component, n_rows = mixture.components[g], mixture.weights[g] * data.total_weight / data.row_weight
        if (
            n_rows < footing_of(component).ample_rows
            and 2 * n_rows < component.n_parameters - component.n_shared_parameters
        ):
            small[repr(classes.tolist()[plan.owners[g]])] = None
    if not small:
        return []
    return [
        f"The class{'es' * (len(small) > 1)} {', '.join(list(small)[:8])} {'have' if len(small) > 1 else 'has'} too "
        f"few rows to fix a component on {mixture.n_features} columns, so new rows will often be given to another. "
        'Pass prior="auto", or share the scale with a structure such as "EEE".'
    ]


def _required(y: Any) -> Any:
    if y is None:
        raise ValueError("MixtureClassifier requires y to be passed, but the target y is None.")
    return y


def _labels(y: Any, n_rows: int) -> np.ndarray:
    y = label_vector(y)
    y = y if y.ndim == 1 else column_or_1d(y, warn=True)
    if len(y) != n_rows:
        raise ValueError(f"y has {len(y)} labels, but X has {n_rows} rows.")
    return y


def _census(rows: Rows) -> tuple[np.ndarray, int]:
    """Mark the rows that have a weight and a value, and count their gaps."""
    counted, n_gaps = np.zeros(len(rows.X), dtype=bool), 0
    for index, count in rows.reduce(_block_census) or ():
        counted[index], n_gaps = True, n_gaps + count
    return counted, n_gaps


def _block_census(block: Block) -> list[tuple[Labels, int]]:
    return [(block.index, int(np.count_nonzero(np.isnan(block.X))))]


def _counted_classes(codes: Labels, classes: np.ndarray, counted: np.ndarray) -> tuple[Labels, np.ndarray]:
    """Drop the labels of rows that do not count, and with them any class that has no others."""
    codes = np.where(counted, codes, -1)
    present = np.unique(codes[codes >= 0])
    return np.where(codes >= 0, np.searchsorted(present, codes), -1), classes[present]


def _class_probabilities(mixture: Mixture, owners: Labels, block: Block) -> Verdicts:
    responsibilities, impossible = scorer_of(mixture).judged_responsibilities(block)
    return Verdicts(responsibilities @ (owners[:, None] == np.arange(owners.max() + 1)), impossible)


def _best_class(mixture: Mixture, owners: Labels, classes: np.ndarray, block: Block) -> Verdicts:
    probabilities, impossible = _class_probabilities(mixture, owners, block)
    return Verdicts(classes[probabilities.argmax(axis=1)], impossible)
