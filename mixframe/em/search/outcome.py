"""Turn a finished search into the records of its starts and the winning mixture."""

import math
from contextlib import suppress
from itertools import combinations
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Labels
from mixframe.data.survey.overview import DataSummary, likelihood_unit
from mixframe.em.history import Restart
from mixframe.em.prior import estimated_clusters
from mixframe.em.search.attempt import Attempt
from mixframe.em.search.pool import Search
from mixframe.em.search.settings import SETTINGS
from mixframe.mixture.finite import Mixture, assemble
from mixframe.protocol.base import Component, estimates_of
from mixframe.protocol.support import example_rows


@attrs.frozen(eq=False)
class Outcome:
    """The record of every start of a fit, and the winner's mixture unless all failed."""

    restarts: tuple[Restart, ...]
    mixture: Mixture | None
    is_searched: bool = True

    @classmethod
    def of(cls, search: Search) -> "Outcome":
        plan, starts, data = search.plan, search.starts, search.data
        best = search.best
        if plan.has_free_order and plan.is_exchangeable:
            # The reason for a degeneracy names a component, so it must follow the same order.
            starts = [_heaviest_first(a, data) if a is best or a.degeneracy else a for a in starts]
        if starts[best.start].is_sound and not plan.adapts:
            starts[best.start].degeneracy = _copies(starts[best.start].run.mixture, plan.owners)
        records = [_record(attempt) for attempt in starts]
        if best.run.failure:
            return cls(tuple(records), None)
        mixture, unit = starts[best.start].run.mixture, likelihood_unit(data)
        constant, per_parameter = SETTINGS.most_scatter
        # Runs of a fixed length end at no maximum, so their differences say nothing.
        most_scatter = (constant + per_parameter * mixture.n_parameters) * unit if plan.convergence else 0.0
        certainty = search.tally.certainty(unit, most_scatter)
        records[best.start] = attrs.evolve(records[best.start], best=True, stray_rows=search.stray_rows, **certainty)
        return cls(tuple(records), mixture, search.behind is None)


def _copies(mixture: Mixture, owners: Labels | None) -> str | None:
    """Say if two components of one class are equal. EM cannot part them, so their labels are rounding errors."""
    estimates = {g: estimates_of(mixture.components[g]).values.values() for g in estimated_clusters(mixture)}
    # A sum of the parameters is a quick test, and the density is the proof.
    sums = {g: sum(float(np.abs(value).sum()) for value in values) for g, values in estimates.items() if values}
    for g, h in combinations(sums, 2):
        first, second = mixture.components[g], mixture.components[h]
        are_alike = type(first) is type(second) and (owners is None or owners[g] == owners[h])
        if are_alike and math.isclose(sums[g], sums[h], rel_tol=1e-6) and _have_one_density(first, second):
            return f"component {h} is a copy of component {g}, and EM cannot pull equal components apart"
    return None


def _have_one_density(first: Component[Any], second: Component[Any]) -> bool:
    with suppress(NotImplementedError):  # A family may not sample yet.
        X = example_rows(first, 20)
        with np.errstate(all="ignore"):
            return np.allclose(first.log_density(X), second.log_density(X), rtol=0, atol=1e-5)
    return False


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
    return attrs.evolve(attempt, run=run, repaired=tuple(map(order.index, attempt.repaired))).assess(data)


def _position(component: Component[Any]) -> float:
    try:
        return float(np.median(component.sample(101, np.random.default_rng(0))[:, 0]))
    except (ValueError, NotImplementedError):
        return 0.0  # The family cannot sample.
