"""One call from a table to a fitted mixture."""

from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, DensityMixin, clone
from sklearn.utils.validation import check_is_fitted

from mixframe.auto.account import Final, summarize_choice
from mixframe.auto.choices import require_plain_positions
from mixframe.auto.choosing import choose_columns
from mixframe.auto.excerpt import rows_at
from mixframe.auto.forwarding import OfBest, forwarded
from mixframe.auto.roles import LEFT_OUT, ColumnUse
from mixframe.auto.shortlist import given_families
from mixframe.auto.tournament import Tournament
from mixframe.basics.aliases import Array, Labels, Seed
from mixframe.basics.arguments import seed_entropy, whole_number
from mixframe.comparison.result import Comparison
from mixframe.data.rows.opening import checked_weights
from mixframe.data.tables.frames import column_names
from mixframe.data.tables.headings import Heading, as_table, headings_of
from mixframe.data.tables.row_order import is_on_dask, require_fixed_order
from mixframe.em.history import Restart
from mixframe.estimator import MixtureModel
from mixframe.fitting.selectors import find_column
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import Component
from mixframe.reports.diagnostics import warn_once
from mixframe.reports.layout import Summary
from mixframe.reports.parameters import column_titles
from mixframe.reports.progress import progress_bar

_EXCERPT = 2000
"""The columns and the model are chosen on at most so many rows."""
_MOST_COMPONENTS = 20
_ROWS_PER_COMPONENT = 5


class AutoMixture(DensityMixin, BaseEstimator):
    """Choose the columns, the family and the number of components of a mixture, and fit it.

    It takes a table as it comes, with text, ids and gaps. Once fitted it has the methods and attributes of
    a `MixtureModel`, and `summary()` says what it chose and why.

    Parameters
    ----------
    n_components : int or iterable of int, optional
        The size, or the sizes to choose from. By default it adds components while they help, up to 20.
    families : family or list of families, optional
        The families to try on the numbers. By default Gaussian, t, NIG and MSSAL in several structures.
    columns : dict or list, optional
        A dict gives some columns their role: "number", "log", "logit", "count", "heaped", "ordinal", "category", or
        None to leave one out. A key is a name, a position or a tuple of those. A list or a mask picks the columns to
        use, and no others.
    n_jobs, random_state, progress
        As for `MixtureModel`.

    Attributes
    ----------
    best_ : MixtureModel
        The chosen model, fitted to all rows.
    comparison_ : Comparison or None
        Every fit that was tried, with the finalists first. A file does not keep it.
    columns_ : dict
        For each column, by name or else by position, a named pair: its `role`, and the `reason` for that.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Both count every column of X. Those of `best_` count the columns that are used.
    """

    best_: MixtureModel
    comparison_: Comparison | None
    columns_: dict[str | int, ColumnUse]
    _final: Final

    def __init__(
        self,
        n_components: int | Iterable[int] | None = None,
        families: Any = None,
        columns: Any = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        *,
        progress: bool | None = None,
    ) -> None:
        self.n_components = n_components
        self.families = families
        self.columns = columns
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Choose a model and fit it. `y` is ignored, and a weight counts rows."""
        require_fixed_order(X, "X")
        require_fixed_order(sample_weight, "sample_weight")
        table = as_table(X)
        n_rows, width = _shape_of(table)
        is_whole = isinstance(self.random_state, Integral)
        seed = (
            whole_number(self.random_state, "random_state", 0) if is_whole else seed_entropy(self.random_state) % 2**32
        )

        all_weights, families = checked_weights(sample_weight, n_rows), given_families(self.families)
        index, weights = _excerpt(n_rows, all_weights, seed)
        excerpt = rows_at(table, index)
        choices, warnings, unseen = choose_columns(table, all_weights, excerpt, weights, self.columns, families)
        require_plain_positions(families, choices)
        sizes = self._sizes(len(index) if weights is None else max(weights.sum(), len(index)))

        with progress_bar(1, "Choosing", self.progress) as bar:
            seen = (
                choices.without(unseen)
                if len(unseen) < sum(use.role != LEFT_OUT for use in choices.uses.values())
                else choices
            )
            tournament = Tournament(excerpt, weights, seen, sizes, seed, self.n_jobs, bar)
            comparison, notes, stop = tournament.run(families)
        best, choices = comparison.best, choices if tournament.choices == seen else choices.without_proposed_logs()
        if len(index) < n_rows or is_on_dask(table):
            family = choices.family(tournament.bases[comparison.candidates[0].family])
            best, notes, stop = _on_all_rows(
                clone(best).set_params(family=family, progress=self.progress), sizes, X, sample_weight
            )
        warn_once([*warnings, *notes], stop, stacklevel=2)

        self.best_, self.comparison_, self.columns_ = best, comparison, choices.uses
        self._final, self.n_features_in_ = Final.of(comparison, weights), width
        if names := column_names(table):
            self.feature_names_in_ = np.array(names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def _sizes(self, n_rows: float) -> list[int]:
        if self.n_components is None:
            return list(range(1, min(max(int(n_rows / _ROWS_PER_COMPONENT), 1), _MOST_COMPONENTS) + 1))
        several = isinstance(self.n_components, Iterable) and not isinstance(self.n_components, str)
        given: Any = self.n_components if several else [self.n_components]
        if not (sizes := sorted({whole_number(size, "n_components") for size in given})):
            raise ValueError("n_components is empty; give at least one number.")
        return sizes

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Labels:
        """Fit, and return the label of each row."""
        return self.fit(X, y, sample_weight).best_.labels_

    def summary(self) -> Summary:
        """Say what was done with each column, which models led, what the clusters are like, and the explicit call."""
        check_is_fitted(self)
        return summarize_choice(self.best_, self._final, self.columns_)

    predict = forwarded(MixtureModel.predict)
    predict_proba = forwarded(MixtureModel.predict_proba)
    score_samples = forwarded(MixtureModel.score_samples)
    score = forwarded(MixtureModel.score)
    bic = forwarded(MixtureModel.bic)
    icl = forwarded(MixtureModel.icl)
    aic = forwarded(MixtureModel.aic)
    aic3 = forwarded(MixtureModel.aic3)
    sabic = forwarded(MixtureModel.sabic)
    caic = forwarded(MixtureModel.caic)
    impute = forwarded(MixtureModel.impute)
    sample = forwarded(MixtureModel.sample)
    profiles = forwarded(MixtureModel.profiles)
    tail_probability = forwarded(MixtureModel.tail_probability)

    def cdf(self, x: Any, column: int | str | None = None) -> Any:
        """Do `MixtureModel.cdf`. A position counts all columns of X, and the default is the first that is used."""
        return chosen_model(self).cdf(x, self._among_used(column))

    def quantile(self, q: Any, column: int | str | None = None) -> Any:
        """Do `MixtureModel.quantile`, with `column` as for `cdf`."""
        return chosen_model(self).quantile(q, self._among_used(column))

    def cut_points(self, column: int | str | None = None) -> Array:
        """Do `MixtureModel.cut_points`, with `column` as for `cdf`."""
        return chosen_model(self).cut_points(self._among_used(column))

    def _among_used(self, column: int | str | None) -> int:
        """Return the position of one of the user's columns among those of `best_`."""
        check_is_fitted(self)
        uses, names = list(self.columns_.values()), getattr(self, "feature_names_in_", None)
        titles = column_titles(None if names is None else tuple(names), len(uses))
        if column is None:
            return 0
        heading = find_column(column, [Heading(j, title, "other") for j, title in enumerate(titles)], by_position=True)
        if uses[heading.position].role == LEFT_OUT:
            raise ValueError(f"The model does not use {heading}: {uses[heading.position].reason}.")
        return sum(use.role != LEFT_OUT for use in uses[: heading.position])

    mixture_ = OfBest[Mixture]()
    components_ = OfBest[tuple[Component[Any], ...]]()
    weights_ = OfBest[Array]()
    labels_ = OfBest[Labels]()
    resolution_ = OfBest[Array]()
    restarts_ = OfBest[tuple[Restart, ...]]()
    trace_ = OfBest[Array]()
    log_likelihood_ = OfBest[float]()
    n_parameters_ = OfBest[int]()
    n_iter_ = OfBest[int]()
    converged_ = OfBest[bool]()
    degenerate_ = OfBest[bool]()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        return tags


def chosen_model(model: Any) -> Any:
    """Return the model that an `AutoMixture` chose, and anything else as it is."""
    if not isinstance(model, AutoMixture):
        return model
    check_is_fitted(model)
    return model.best_


def _shape_of(table: Any) -> tuple[int, int]:
    n_rows, width = len(table), len(headings_of(table))
    if not n_rows or not width:
        raise ValueError(f"X has no rows or no columns: its shape is {(n_rows, width)}.")
    return n_rows, width


def _on_all_rows(
    model: MixtureModel, sizes: list[int], X: Any, sample_weight: Any
) -> tuple[MixtureModel, list[str], str | None]:
    """Fit the winner to all rows, with fewer components if it is degenerate there. Return also what to warn of."""
    fits = []
    for size in reversed([size for size in sizes if size <= model.n_components]):  # type: ignore[operator]
        fits.append((fit := clone(model).set_params(n_components=size), *fit._fit_and_tell(X, sample_weight)))
        if not fit.degenerate_:
            return fits[-1]
    return fits[0]


def _excerpt(n_rows: int, weights: Array | None, seed: int) -> tuple[Labels, Array | None]:
    """Return the numbers of the rows on which to choose, and their weights. Rows of no weight are not among them."""
    counted = None if weights is None else np.flatnonzero(weights)
    count = n_rows if counted is None else len(counted)
    index = np.sort(np.random.default_rng(seed).choice(count, min(count, _EXCERPT), replace=False))
    if counted is None or weights is None:
        return index, None
    return counted[index], weights[counted[index]].astype(float)


def user_positions(model: Any) -> Callable[[int], int] | None:
    """For an `AutoMixture`, return the function from a position in the user's table to one among the columns used."""
    return model._among_used if isinstance(model, AutoMixture) else None
