"""The EM driver, for programs that run the loop themselves."""

from collections.abc import Iterator
from typing import Any

import attrs

from mixframe.basics.aliases import Seed
from mixframe.basics.arguments import seed_entropy
from mixframe.data.rows.threads import one_native_thread
from mixframe.data.survey.findings import Survey, count_distinct, survey
from mixframe.data.survey.overview import DataSummary
from mixframe.data.survey.resolution import checked_resolution
from mixframe.em.driver import iterate
from mixframe.em.e_pass import Problem
from mixframe.em.history import Iteration
from mixframe.em.run import Run
from mixframe.em.search.beginning import begin
from mixframe.em.search.workers import Workers
from mixframe.family import families_of
from mixframe.fitting.binding import reads_tables
from mixframe.fitting.by_name import require_same_order
from mixframe.fitting.intake import open_for_fit
from mixframe.fitting.reading import attach, read_plan, require_enough_rows
from mixframe.mixture.finite import Mixture, tied
from mixframe.protocol.base import footing_of, readapted
from mixframe.reports.diagnostics import STUCK

_WIDE = 200
"""With more columns, the p × p part of the survey waits until a family needs it."""


class EM:
    """The loop that the estimators run, one iteration at a time, with its backtracking and leaps.

    It opens and surveys the rows once, and can then serve any number of runs.

    Parameters
    ----------
    X : array-like of shape (n, p)
        Anything that `MixtureModel` takes, memory maps and Dask arrays too.
    sample_weight : array-like of shape (n,), optional
    n_jobs : int, optional
        The number of threads that share each pass.
    resolution : default "auto"
        As for `MixtureModel`.
    family : optional
        Needed for `Columns`, `Transformed`, counts and categories, which say how X is to be read.

    Attributes
    ----------
    data : kit.DataSummary
        What families know of the whole data.
    """

    def __init__(
        self,
        X: Any,
        sample_weight: Any = None,
        n_jobs: int | None = None,
        *,
        resolution: Any = "auto",
        family: Any = "gaussian",
    ) -> None:
        self._rows = open_for_fit([families_of(family)], X, {}, sample_weight, n_jobs)[0]
        self._resolution = checked_resolution(resolution, self._rows.n_features, self._rows.names)
        self._surveys: dict[bool, Survey] = {}
        self.data: DataSummary = self._survey(by_column=True).data

    def _survey(self, by_column: bool) -> Survey:
        by_column = by_column and self._rows.n_features > _WIDE
        if by_column not in self._surveys:
            with one_native_thread():
                self._surveys[by_column] = survey(self._rows, by_column, self._resolution)
        return self._surveys[by_column]

    def initialize(
        self, family: Any, n_components: int | None = None, *, init: Any = "kmeans", random_state: Seed = None
    ) -> Mixture:
        """Return a starting mixture. The arguments are as for `MixtureModel`, and this is its first start."""
        if reads_tables(families_of(family)) and self._rows.schema is None:
            raise ValueError(f"X must be read for this family: use EM(X, family={family!r}).")
        plan = read_plan(family, n_components, self._rows, init=init, n_init=1)
        seed = seed_entropy(random_state)
        rows, found = attach([plan], self._rows), self._survey(plan.by_column)
        with one_native_thread():
            require_enough_rows(plan, found.n_rows, count_distinct(rows, len(plan.families)))
            ((attempt,),) = begin([plan], Workers.of([plan], rows, found, seed), seed)
        if attempt.run.failure:
            raise ValueError(f"The start failed. {attempt.run.failure}")
        return tied(attempt.run.mixture)

    def steps(self, start: Mixture) -> Iterator[Iteration]:
        """Yield an `Iteration` after each iteration from `start`, for as long as the caller asks.

        The log-likelihood never falls. The components keep their options, and get the floor of
        these data. A run that fails, or that is stuck away from a maximum, raises a `ValueError`.
        """
        if not isinstance(start, Mixture):
            raise TypeError(f"start must be a Mixture, such as initialize returns; got {type(start).__name__}.")
        if start.n_features != self._rows.n_features:
            raise ValueError(f"start is a mixture on {start.n_features} columns, but X has {self._rows.n_features}.")
        require_same_order(start, self._rows.names, "start")
        fitted = {g: c for g, c in enumerate(start.components) if g not in start.known}
        data = self._survey(all(footing_of(c).by_column for c in fitted.values())).data
        components = [readapted(c, data) if g in fitted else c for g, c in enumerate(start.components)]
        return self._steps(Run(attrs.evolve(start, components=components), needs_tie=True), data)

    def _steps(self, run: Run, data: DataSummary) -> Iterator[Iteration]:
        iterations = iterate([run], Problem(self._rows, data))
        while not run.ended:
            # The caller's own code, between iterations, keeps all of its threads.
            with one_native_thread():
                completed = next(iterations, None)
            if completed:
                yield Iteration(0, run.n_iter, run.mixture, run.trace[-1])
        raise ValueError(f"EM cannot go on. {run.failure or STUCK}")
