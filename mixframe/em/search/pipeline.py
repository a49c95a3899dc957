"""The path of a fit: begin its starts, run them, make moves from the best, finish the finalists, record the outcome.

Several fits share one pool of jobs. On small data the jobs take each run to its end. On large data
they work on a subsample, and EM then runs on all rows with the cores spent on blocks.
"""

from collections.abc import Sequence
from functools import partial

import attrs
import numpy as np

from mixframe.data.rows.source import Rows
from mixframe.data.survey.findings import Survey
from mixframe.em.search.attempt import Attempt
from mixframe.em.search.beginning import begin
from mixframe.em.search.cost import Progress, pass_cost, shared_out
from mixframe.em.search.finishing import Finalists, Finish, finish
from mixframe.em.search.ground import Task, on_all_rows
from mixframe.em.search.outcome import Outcome
from mixframe.em.search.plan import Plan
from mixframe.em.search.pool import Search
from mixframe.em.search.rounds import make_moves, race_starts, run_plain_starts
from mixframe.em.search.settings import SETTINGS
from mixframe.em.search.workers import Workers


def fit_plans(
    plans: Sequence[Plan], rows: Rows, survey: Survey, seed: int, progress: Progress, penalty: float | None = None
) -> list[Outcome]:
    """Carry out the plans. With `penalty`, a criterion's cost of a parameter, a search favours those near the lead."""
    workers = Workers.of(plans, rows, survey, seed)
    searches = _searches(plans, begin(plans, workers, seed), workers, progress)
    searches = run_plain_starts(searches, workers)
    searches = race_starts(searches, penalty, workers)
    searches = make_moves(searches, penalty, workers, seed)
    tasks = [Task(search, partial(finish, Finalists.of(search), search.last_plan.for_jobs())) for search in searches]
    return list(map(_outcome, searches, on_all_rows(tasks, workers)))


def _searches(
    plans: Sequence[Plan], starts: Sequence[list[Attempt]], workers: Workers, progress: Progress
) -> list[Search]:
    """Settle for each fit what it will cost, and which rows its jobs see."""
    costs = [pass_cost(plan, workers.data) for plan in plans]
    of_gaps = [workers.cost_of_gaps(own) if plan.search else 1.0 for plan, own in zip(plans, starts, strict=True)]
    works = shared_out(progress, costs, (np.multiply(costs, of_gaps) * workers.rows_for_each).tolist())
    searches = []
    for k, plan in enumerate(plans):
        fills_gaps = of_gaps[k] > SETTINGS.dear_gaps
        screens = fills_gaps or workers.rows_for_each > 1
        remembers = plan.callback is not None and plan.search is not None and not screens
        own = tuple(attrs.evolve(attempt, history=[]) if remembers else attempt for attempt in starts[k])
        searches.append(Search(plan, workers.data, costs[k], fills_gaps, screens, works[k], own))
    return searches


def _outcome(search: Search, finished: Finish) -> Outcome:
    """End a fit's progress, and tell its callback of the starts that it has not heard of."""
    search.work.ended()
    heard = {attempt.start for attempt in (finished.winner, *finished.others) if attempt}
    for attempt in search.starts:
        if search.plan.callback and attempt.start not in heard:
            for iteration in attempt.remembered():
                search.plan.callback(iteration)
    return Outcome.of(search, finished)
