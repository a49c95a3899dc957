"""Fit a solution again under the prior.

The imaginary rows depend on the fit, and EM needs them to stand still. So it runs in stages, and they are made anew
between the stages: two early ones on the sample, and a last one on all rows.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import attrs

from mixframe.data.survey.overview import likelihood_unit
from mixframe.em.convergence import GainThreshold
from mixframe.em.e_pass import ImaginaryRows, posterior
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.leaps import Leaps
from mixframe.em.prior import Partition, Prior, rows_from_background
from mixframe.em.run import Run
from mixframe.em.search.attempt import Attempt, rank
from mixframe.em.search.ground import Ground, converge
from mixframe.em.search.losers import Prospect, shortfalls
from mixframe.em.search.plan import Plan
from mixframe.em.search.sample import Sample
from mixframe.em.search.settings import SETTINGS
from mixframe.mixture.batch import Batch
from mixframe.mixture.finite import Mixture, tied


class Staged(NamedTuple):
    """An attempt at the start or the end of a stage, and the imaginary rows of that stage."""

    attempt: Attempt
    imaginary: ImaginaryRows | None


def under_prior(finalists: list[Attempt], prior: Prior, plan: Plan, ground: Ground) -> Attempt:
    """Return the fit of whichever finalist does best in the first stage."""
    _, staged = ground.on_sample(partial(early_stages, dict.fromkeys(finalists), prior, plan, -math.inf))
    return last_stage(staged, plan, ground)


def early_stages(
    strays: dict[Attempt, Any], prior: Prior, plan: Plan, bar: float, sample: Sample
) -> tuple[int, Staged] | None:
    """Take some attempts through the first stage, and the best through the second. Return its place and last stage.

    `strays` has for each attempt the only components that get imaginary rows, or None if all do. If the best cannot
    hope to reach the score `bar`, return None.
    """
    origins = list(strays)
    if prior.mixture is not None:  # Draws from a mixture never change, and need only one stage.
        return 0, _begun(origins[0], None, prior, plan, sample)

    firsts = [_early_stage(origin, strays[origin], prior, plan, sample) for origin in origins]

    def order(k: int) -> tuple[bool, bool, float]:
        failed, degenerate, cost = rank(firsts[k])
        return failed, degenerate, cost + SETTINGS.clear_lead * sample.data.row_weight * bool(origins[k].degeneracy)

    k = min(range(len(origins)), key=order)
    if bar > -math.inf and (not firsts[k].is_sound or shortfalls([firsts[k].prospect, Prospect(bar)])[0]):
        return None
    second = _early_stage(firsts[k], strays[origins[k]], prior, plan, sample)
    return k, _begun(second, strays[origins[k]], prior, plan, sample)


def _early_stage(origin: Attempt, strays: list[int] | None, prior: Prior, plan: Plan, sample: Sample) -> Attempt:
    """Run a stage only until the rows' memberships have about settled."""
    rule = GainThreshold(SETTINGS.settled_gain * likelihood_unit(sample.data))
    brief = attrs.evolve(plan, convergence=rule, max_iter=min(SETTINGS.early_stage_iterations, plan.max_iter))
    ground = Ground(sample.problem(plan.owners), lambda job: job(sample))
    return last_stage(_begun(origin, strays, prior, plan, sample), brief, ground)


def _begun(origin: Attempt, strays: list[int] | None, prior: Prior, plan: Plan, sample: Sample) -> Staged:
    """Begin a stage from an attempt's mixture, with imaginary rows that suit it."""
    attempt, imaginary = attrs.evolve(origin.restarted(), least_sizes=None), None
    if not attempt.run.failure:
        try:
            with blamed_on_start:
                mixture = tied(attempt.run.mixture) if attempt.run.needs_tie else attempt.run.mixture
                imaginary = _imaginary_rows(mixture, prior, plan, sample, strays)
            attempt.run = Run(mixture, leaps=Leaps(first=SETTINGS.first_leap))
        except StartError as error:
            attempt.run = Run(None, failure=str(error))
    return Staged(attempt, imaginary)


def _imaginary_rows(
    mixture: Mixture, prior: Prior, plan: Plan, sample: Sample, strays: list[int] | None
) -> ImaginaryRows | None:
    if prior.mixture is not None:
        return rows_from_background(prior, mixture, sample.data)
    groups = posterior(Batch.of([mixture]), plan.owners, sample.weighted)[1][0] * sample.weights
    partition = Partition(mixture, sample.filled, groups, sample.order, sample.data)
    return partition.imaginary_rows(prior, plan.by_column, strays)


def last_stage(staged: Staged, plan: Plan, ground: Ground) -> Attempt:
    attempt, imaginary = staged
    converge([attempt], plan, attrs.evolve(ground, problem=attrs.evolve(ground.problem, imaginary=imaginary)))
    if imaginary and not attempt.run.failure:
        attempt.log_prior = imaginary.totals(Batch.of([attempt.run.mixture])).values[0]
        # An adapted component needs no rows at all, and any other few.
        attempt.degeneracy = None if imaginary.counts.any() else attempt.assess(ground.problem.data).degeneracy
    return attempt
