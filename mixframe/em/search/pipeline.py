"""The path of a fit: begin its starts, search from them, finish the best, and record the outcome.

Several fits share one pool of jobs. On small data the jobs take each run to its end. On large data
they work on a subsample, and EM then runs on all rows with the cores spent on blocks.
"""

from collections.abc import Hashable, Sequence
from functools import partial

import attrs
import numpy as np

from mixframe.data.rows.source import Rows
from mixframe.data.survey.findings import Survey
from mixframe.em.e_pass import Problem
from mixframe.em.failures import StartError, blamed_on_start
from mixframe.em.run import Run
from mixframe.em.search.attempt import Attempt
from mixframe.em.search.cost import Work, pass_cost
from mixframe.em.search.finishing import converge_winners, finish_on_all_rows, run_plainly
from mixframe.em.search.initializers import ShortEM
from mixframe.em.search.outcome import Outcome
from mixframe.em.search.plan import Plan
from mixframe.em.search.pool import Search, Tally
from mixframe.em.search.repair import repair
from mixframe.em.search.rounds import make_moves, race_starts
from mixframe.em.search.settings import SETTINGS
from mixframe.em.search.starts import Proposed, Sample, Start, continuation, continues, first_mixture, starts_of
from mixframe.em.search.under_prior import fit_under_prior
from mixframe.em.search.workers import Progress, Workers

_SHARE_OF_STARTS = 0.01
"""Of the progress. The rest is not yet known then, and a small share keeps the bar from promising too much."""


def fit_plans(
    plans: Sequence[Plan], rows: Rows, survey: Survey, seed: int, progress: Progress, penalty: float | None = None
) -> list[Outcome]:
    """Carry out the plans. With `penalty`, a criterion's cost of a parameter, a search favours those near the lead."""
    data, workers = survey.data, Workers.of(plans, rows, survey, seed, progress)
    starts = begin(plans, workers, seed)
    searches = [Search(plan, own, data, Tally(n_tried=len(own))) for plan, own in zip(plans, starts, strict=True)]

    plain = [search for search in searches if not search.plan.search]
    gap_costs = {search: workers.cost_of_gaps(search.starts) for search in searches if search.plan.search}
    exact = [search for search, cost in gap_costs.items() if cost <= SETTINGS.dear_gaps]
    filled = [search for search, cost in gap_costs.items() if cost > SETTINGS.dear_gaps]
    groups = [(plain, workers), (exact, workers), (filled, workers.filling_gaps())]
    all_rows, last_stages = Problem(rows, data), _share_out_progress(groups, gap_costs)

    run_plainly(plain, workers)
    for group, own_workers in groups[1:]:
        race_starts(group, penalty, own_workers)
        make_moves(group, penalty, own_workers, seed)
        converge_winners([search for search in group if not search.plan.prior], own_workers)
    for group, own_workers in groups:
        for search in group:
            if not search.plan.prior:
                progress(search.work.take(1.0))
                problem = attrs.evolve(all_rows, owners=search.plan.owners)
                finish_on_all_rows(search, problem, last_stages[search], progress)
        fit_under_prior({s: last_stages[s] for s in group if s.plan.prior}, own_workers, all_rows)
        repair(group, own_workers, all_rows)
    return [Outcome.of(search) for search in searches]


def _share_out_progress(
    groups: list[tuple[list[Search], Workers]], gap_costs: dict[Search, float]
) -> dict[Search, Work]:
    """Give each search its share of the progress, and return that of its last stage on all rows."""
    searching, finishing = {}, {}
    for group, workers in groups:
        for search in group:
            cost = pass_cost(search.plan, search.data)
            searching[search] = cost * SETTINGS.search_passes
            finishing[search] = cost * SETTINGS.finish_passes * workers.rows_for_each * gap_costs.get(search, 1.0)
    scale = (1 - _SHARE_OF_STARTS) * len(searching) / (sum(searching.values()) + sum(finishing.values()) or 1)
    for search, work in searching.items():
        search.work.left = scale * work
    return {search: Work(scale * work) for search, work in finishing.items()}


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
    tasks = [(key[0], *shared[key]) for key in sorted(shared, key=lambda key: key[0])]
    jobs = [
        partial(_begin_each, index, start, [plans[k].for_jobs() for k in users], seed) for index, start, users in tasks
    ]
    for (_, _, users), begun in zip(tasks, workers.run(jobs), strict=True):
        workers.progress(_SHARE_OF_STARTS * len(plans) / len(jobs))
        for k, attempt in zip(users, begun, strict=True):
            attempts[k].append(attempt)
    return attempts


def _identity(start: Start) -> Hashable:
    """Users' initialisers need not be hashable, so they are told apart by identity."""
    if not isinstance(start, Proposed):
        return id(start)
    own = start.initializer
    # Plans make their own short runs, which are the same if they run the same family from the same start.
    name = (repr(own.family), id(own.start), own.n_iter) if type(own) is ShortEM else id(own)
    return name, start.magnify, start.discard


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
                runs.append(Run(first_mixture(plan, index, groups, order, sample)))
        except StartError as error:
            runs.append(Run(None, failure=str(error)))
    return [Attempt(run, index, str(start)) for run in runs]
