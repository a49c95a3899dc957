"""Turn a finished search into the records of its starts and the winning mixture."""

from typing import Any

import attrs
import numpy as np

from mixframe.data.floors import DataSummary
from mixframe.em.history import Restart
from mixframe.em.search.attempt import Attempt, rank
from mixframe.em.search.pool import Search
from mixframe.em.search.settings import SETTINGS
from mixframe.mixture import Mixture, assemble
from mixframe.protocol.base import Component


@attrs.frozen(eq=False)
class Outcome:
    """The record of every start of a fit, and the winner's mixture unless all failed."""

    restarts: tuple[Restart, ...]
    mixture: Mixture | None
    is_searched: bool = True

    @classmethod
    def of(cls, search: Search) -> "Outcome":
        plan, starts, data = search.plan, search.starts, search.data
        best = search.winner or min((attempt for attempt in starts if not attempt.screened), key=_finished_first)
        if plan.has_free_order and plan.is_exchangeable:
            # The reason for a degeneracy names a component, so it must follow the same order.
            starts = [_heaviest_first(a, data) if a is best or a.degeneracy else a for a in starts]
        records = [_record(attempt) for attempt in starts]
        if best.run.failure:
            return cls(tuple(records), None)
        mixture, unit = starts[best.start].run.mixture, data._likelihood_unit
        constant, per_parameter = SETTINGS.most_scatter
        # Runs of a fixed length end at no maximum, so their differences say nothing.
        most_scatter = (constant + per_parameter * mixture.n_parameters) * unit if plan.convergence else 0.0
        records[best.start] = attrs.evolve(records[best.start], best=True, **search.tally.certainty(unit, most_scatter))
        return cls(tuple(records), mixture, not search.is_cut_short)


def _finished_first(attempt: Attempt) -> tuple[bool, bool, bool, float]:
    failed, degenerate, cost = rank(attempt)
    return failed, degenerate, attempt.dropped, cost


def _record(attempt: Attempt) -> Restart:
    run = attempt.run
    if run.failure:
        return Restart(attempt.start, attempt.initializer, failure=run.failure)
    verdicts = {name: getattr(attempt, name) for name in ("degeneracy", "screened", "dropped", "n_moves", "log_prior")}
    return Restart(attempt.start, attempt.initializer, np.array(run.trace[1:]), run.converged, **verdicts)


def _heaviest_first(attempt: Attempt, data: DataSummary) -> Attempt:
    if attempt.run.failure:
        return attempt
    mixture = attempt.run.mixture
    rounded = np.round(mixture.weights, 9).tolist()

    def key(g: int) -> tuple[bool, float, float]:
        # Equal weights, as of two separate clusters of one size, are ordered by position.
        component, tie = mixture.components[g], rounded.count(rounded[g]) > 1
        return component.is_noise, -rounded[g], _position(component) if tie else 0.0

    order = sorted(range(len(rounded)), key=key)
    ordered = assemble(mixture.weights[order], [mixture.components[g] for g in order], (), mixture.fixed_weights)
    run = attrs.evolve(attempt.run, mixture=ordered, sizes=attempt.run.sizes[order])
    return attrs.evolve(attempt, run=run).assess(data)


def _position(component: Component[Any]) -> float:
    try:
        return float(np.median(component.sample(101, np.random.default_rng(0))[:, 0]))
    except (ValueError, NotImplementedError):
        return 0.0  # The family cannot sample.
