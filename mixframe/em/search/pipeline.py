"""The path of a fit: begin its starts, search from them, finish the best, and record the outcome.

Several fits share one pool of jobs. On small data the jobs take each run to its end. On large data
they work on a subsample, and EM then runs on all rows with the cores spent on blocks.
"""

from collections.abc import Hashable, Sequence
from functools import partial

import attrs
import numpy as np

from mixframe.data.rows import Rows
from mixframe.data.survey import Survey
from mixframe.em.e_pass import Problem
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.run import Run
from mixframe.em.search.attempt import Attempt
from mixframe.em.search.finishing import converge_winners, finish_on_all_rows, run_plainly
from mixframe.em.search.outcome import Outcome
from mixframe.em.search.plan import Plan
from mixframe.em.search.pool import Search, Tally
from mixframe.em.search.rounds import make_moves, race_starts
from mixframe.em.search.starts import Proposed, Sample, Start, continuation, continues, first_mixture, starts_of
from mixframe.em.search.under_prior import fit_under_prior
from mixframe.em.search.workers import Progress, Workers


def fit_plans(
    plans: Sequence[Plan], rows: Rows, survey: Survey, seed: int, progress: Progress, penalty: float | None = None
) -> list[Outcome]:
    """Carry out the plans. With `penalty`, a criterion's cost of a parameter, a search favours those near the lead."""
    data, workers = survey.data, Workers.of(plans, rows, survey, seed, progress)
    starts = begin(plans, workers, seed)
    searches = [Search(plan, own, data, Tally(n_tried=len(own))) for plan, own in zip(plans, starts, strict=True)]

    plain, all_rows = [search for search in searches if not search.plan.search], Problem(rows, data)
    run_plainly(plain, workers)
    fit_under_prior([search for search in plain if search.plan.prior], workers, all_rows)
    for group, own_workers in _by_cost_of_gaps([search for search in searches if search.plan.search], workers):
        race_starts(group, penalty, own_workers, 0.25 * len(group))
        make_moves(group, penalty, own_workers, seed, 0.35 * len(group))
        converge_winners([search for search in group if not search.plan.prior], own_workers)
        fit_under_prior([search for search in group if search.plan.prior], own_workers, all_rows)

    for search in searches:
        if not search.plan.prior:
            finish_on_all_rows(search, attrs.evolve(all_rows, owners=search.plan.owners), progress)
    return [Outcome.of(search) for search in searches]


def _by_cost_of_gaps(searches: list[Search], workers: Workers) -> list[tuple[list[Search], Workers]]:
    """Divide the searches into those that integrate the gaps out, and those that work on rows with them filled in."""
    dear = [search for search in searches if workers.gaps_are_dear(search.starts)]
    return [([search for search in searches if search not in dear], workers), (dear, workers.filling_gaps())]


def begin(plans: Sequence[Plan], workers: Workers, seed: int) -> list[list[Attempt]]:
    """Make every start of every plan. Plans that would make the same partition share it."""
    attempts: list[list[Attempt]] = [[] for _ in plans]
    shared: dict[tuple[int, int, Hashable], tuple[Start, list[int]]] = {}
    for k, plan in enumerate(plans):
        if continues(plan):
            attempts[k].append(Attempt(Run(continuation(plan, workers.data)), initializer="mixture"))
            continue
        for index, start in enumerate(starts_of(plan)):
            shared.setdefault((index, len(plan.families), _identity(start)), (start, []))[1].append(k)
    jobs = []
    for (index, _, _), (start, users) in sorted(shared.items(), key=lambda item: item[0][0]):
        jobs.append((users, partial(_begin_each, index, start, [plans[k].for_jobs() for k in users], seed)))
    for users, begun in workers.map(jobs, 0.15 * len(plans)):
        for k, attempt in zip(users, begun, strict=True):
            attempts[k].append(attempt)
    return attempts


def _identity(start: Start) -> Hashable:
    """Users' initialisers need not be hashable, so they are told apart by identity."""
    return (id(start.initializer), start.magnify, start.discard) if isinstance(start, Proposed) else id(start)


def _begin_each(index: int, start: Start, plans: list[Plan], seed: int, sample: Sample) -> list[Attempt]:
    """Split the rows once, and start each plan on those groups."""
    rng, size = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,))), len(plans[0].families)
    try:
        with blamed_on_start:
            groups = start(sample, size, rng)
    except StartError as error:
        return [Attempt(Run(None, failure=str(error)), index, str(start)) for _ in plans]
    order, runs = rng.permutation(size), []
    for plan in plans:
        try:
            with blamed_on_start:
                runs.append(Run(first_mixture(plan, groups, order, sample)))
        except StartError as error:
            runs.append(Run(None, failure=str(error)))
    return [Attempt(run, index, str(start)) for run in runs]
