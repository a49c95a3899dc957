"""Fit the best solutions of a search again under the prior.

The imaginary rows depend on the fit, and EM needs them to stand still. So it runs in stages, and
they are made anew between the stages.
"""

from collections.abc import Mapping
from functools import partial

import attrs

from mixframe.data.survey.overview import likelihood_unit
from mixframe.em.convergence import Convergence, GainThreshold
from mixframe.em.driver import iterate
from mixframe.em.e_pass import ImaginaryRows, Problem, posterior
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.history import Iteration
from mixframe.em.leaps import Leaps
from mixframe.em.prior import Partition, Prior, rows_from_background
from mixframe.em.run import Run
from mixframe.em.search.attempt import Attempt, Stage, rank
from mixframe.em.search.cost import Work
from mixframe.em.search.plan import Plan
from mixframe.em.search.pool import Search
from mixframe.em.search.settings import SETTINGS
from mixframe.em.search.starts import Sample
from mixframe.em.search.workers import Workers
from mixframe.mixture.batch import Batch
from mixframe.mixture.finite import Mixture


@attrs.frozen(eq=False)
class Staged:
    """An attempt under the prior, with the imaginary rows of its present stage."""

    attempt: Attempt
    imaginary: ImaginaryRows | None = None
    strays: list[int] | None = None
    """The only components that get imaginary rows, if not all do."""

    @classmethod
    def of(cls, origin: Attempt, strays: list[int] | None = None) -> "Staged":
        return cls(attrs.evolve(origin.restarted(), least_sizes=None), None, strays)

    def renewed(self, prior: Prior, plan: Plan, sample: Sample) -> "Staged":
        """Begin a stage, with imaginary rows that suit the present mixture."""
        if self.attempt.run.failure:
            return self
        mixture = self.attempt.run.mixture
        try:
            with blamed_on_start:
                imaginary = _imaginary_rows(mixture, prior, plan, sample, self.strays)
        except StartError as error:
            return attrs.evolve(self, attempt=attrs.evolve(self.attempt, run=Run(None, failure=str(error))))
        run = Run(mixture, leaps=Leaps(first=SETTINGS.first_leap))
        return attrs.evolve(self, attempt=attrs.evolve(self.attempt, run=run), imaginary=imaginary)

    def climb(
        self, problem: Problem, rule: Convergence | None, max_iter: int, listener: Plan | None = None
    ) -> "Staged":
        """Run the present stage."""
        attempt = self.attempt
        for run in iterate([attempt.run], attrs.evolve(problem, imaginary=self.imaginary), rule, max_iter):
            if listener and listener.callback:
                listener.callback(Iteration(attempt.start, run.n_iter, run.mixture, run.trace[-1]))
        if self.imaginary and not attempt.run.failure:
            attempt.log_prior = self.imaginary.totals(Batch.of([attempt.run.mixture])).values[0]
        attempt.stage = Stage.SETTLED
        if not (self.imaginary and self.imaginary.counts.any()):  # An adapted component needs no rows at all.
            attempt.assess(problem.data)
        return self

    def after_early_stage(self, prior: Prior, plan: Plan, sample: Sample) -> "Staged":
        """Run a stage only until the rows' memberships have about settled."""
        rule = GainThreshold(SETTINGS.settled_gain * likelihood_unit(sample.data))
        max_iter = min(SETTINGS.early_stage_iterations, plan.max_iter)
        return self.renewed(prior, plan, sample).climb(sample.problem(plan.owners), rule, max_iter)


def _imaginary_rows(
    mixture: Mixture, prior: Prior, plan: Plan, sample: Sample, strays: list[int] | None
) -> ImaginaryRows | None:
    if prior.mixture is not None:
        return rows_from_background(prior, mixture, sample.data)
    groups = posterior(Batch.of([mixture]), plan.owners, sample.block)[1][0] * sample.weights
    return Partition(mixture, sample.X, groups, sample.order, sample.data).imaginary_rows(prior, plan.by_column, strays)


def fit_under_prior(searches: Mapping[Search, Work], workers: Workers, problem: Problem) -> None:
    """Give each search a winner under its prior. Each comes with the work of its last stage, on `problem`."""
    jobs = []
    for search in searches:
        if not search.plan.search:
            search.admit([attempt for attempt in search.starts if attempt.run.trace])
        if finalists := _finalists(search):
            jobs.append((search, partial(_stages, finalists, search.final_plan(), _ends_in_job(search, workers))))
    for search, staged in workers.map(jobs, 1.0):
        plan = search.plan
        if not _ends_in_job(search, workers):
            staged.climb(attrs.evolve(problem, owners=plan.owners), search.convergence, plan.max_iter, listener=plan)
        for attempt in search.starts:
            attempt.screened = workers.screens and not attempt.run.failure
        search.crown(staged.attempt)
        workers.progress(searches[search].take(1.0))


def _ends_in_job(search: Search, workers: Workers) -> bool:
    return not (workers.screens or search.plan.callback)


def _finalists(search: Search) -> list[Attempt]:
    """Return the best sound solution, and the best degenerate ones, which the prior may mend."""
    if any(not attempt.run.trace and not attempt.run.failure for attempt in search.starts):
        return search.starts  # A mixture that is continued.
    ranked = search.ranked()
    sound = search.pool or [attempt for attempt in ranked if attempt.is_sound]
    degenerate = [a for a in ranked if a.degeneracy and not (sound and a.score < sound[0].score)]
    return sound[:1] + degenerate[: 1 if sound else SETTINGS.most_repairs]


def _stages(finalists: list[Attempt], plan: Plan, to_the_end: bool, sample: Sample) -> Staged:
    """Take the finalists through the first stage and the likeliest through the second, and begin the last."""
    prior = plan.prior
    assert prior is not None
    best = Staged.of(finalists[0])
    if prior.mixture is None:  # Draws from a mixture never change, and need only one stage.
        tried = {origin: Staged.of(origin).after_early_stage(prior, plan, sample) for origin in finalists}

        def order(origin: Attempt) -> tuple[bool, bool, float]:
            failed, degenerate, cost = rank(tried[origin].attempt)
            return failed, degenerate, cost + (SETTINGS.clear_lead * sample.data.row_weight if origin.degeneracy else 0)

        best = tried[min(finalists, key=order)].after_early_stage(prior, plan, sample)
    best = best.renewed(prior, plan, sample)
    return best.climb(sample.problem(plan.owners), plan.convergence, plan.max_iter) if to_the_end else best
