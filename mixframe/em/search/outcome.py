"""Turn a finished search into the records of its starts and the winning mixture."""

import math
from contextlib import suppress
from itertools import combinations
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Labels
from mixframe.data.survey.overview import DataSummary, likelihood_unit
from mixframe.em.cells import by_chance
from mixframe.em.history import Restart
from mixframe.em.prior import estimated_clusters
from mixframe.em.search.attempt import Attempt
from mixframe.em.search.finishing import Finish
from mixframe.em.search.pool import Search
from mixframe.em.search.settings import SETTINGS
from mixframe.mixture.finite import Mixture, reordered
from mixframe.protocol.base import Component, estimates_of
from mixframe.protocol.support import example_rows


@attrs.frozen(eq=False)
class Outcome:
    """The record of every start of a fit, and the winner's mixture unless all failed."""

    restarts: tuple[Restart, ...]
    mixture: Mixture | None
    is_searched: bool = True

    @classmethod
    def of(cls, search: Search, finish: Finish) -> "Outcome":
        plan, data, winner = search.plan, search.data, finish.winner
        # A move that ends unsound is forgotten, and leaves its start as it was.
        finished = {a.start: a for a in finish.others if a.is_sound or not a.n_moves}
        finished |= {winner.start: winner} if winner else {}
        attempts = [finished.get(start.start, start) for start in search.starts]
        if plan.has_free_order and plan.is_exchangeable:
            # The reason for a degeneracy names a component, so it must follow the same order.
            attempts = [_heaviest_first(a, data) if a is winner or a.degeneracy else a for a in attempts]
        records = [_record(attempt, search, attempt.start in finished) for attempt in attempts]
        if winner is None or winner.run.failure:
            return cls(tuple(records), None)

        mixture, best = attempts[winner.start].run.mixture, records[winner.start]
        degeneracy = best.degeneracy or (None if plan.adapts else _copies(mixture, plan.owners))
        certainty = _certainty(search, finish, mixture)
        records[winner.start] = attrs.evolve(
            best, best=True, degeneracy=degeneracy, stray_rows=finish.stray_rows, **certainty
        )
        return cls(tuple(records), mixture, search.behind is None)


def _certainty(search: Search, finish: Finish, mixture: Mixture) -> dict[str, Any]:
    """Count the tries that reached the best maximum. Unless it was easy to find, the gap to the next is the scatter."""
    assert finish.winner is not None
    unit, n_tried = likelihood_unit(search.data), len(search.starts) + search.n_moves
    of_starts = [*search.start_scores, *[finish.winner.score] * finish.n_alike]
    scores = [*of_starts, *search.move_scores] or [finish.winner.score] * finish.winner.is_sound
    best = max(scores, default=0.0)
    lower = [score for score in scores if score <= best - unit]
    n_found = len(scores) - len(lower)
    found_by_starts = sum(score > best - unit for score in of_starts) > 1
    is_easy = found_by_starts or n_found >= max(SETTINGS.places, SETTINGS.easy_share * n_tried)
    # Runs of a fixed length end at no maximum, and a much lower maximum is another kind of solution and no near miss.
    has_scatter = lower and not is_easy and search.plan.convergence
    scatter = min(best - max(lower), by_chance(mixture, search.data) + unit) if has_scatter else 0.0
    return {"n_found": n_found, "n_tried": n_tried, "scatter": scatter}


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


def _record(attempt: Attempt, search: Search, is_finished: bool) -> Restart:
    run = attempt.run
    if run.failure:
        return Restart(attempt.start, attempt.initializer, failure=run.failure)
    is_left = not (is_finished or search.screens or run.ended) and search.plan.search is not None
    return Restart(
        attempt.start,
        attempt.initializer,
        np.array(run.trace[1:]),
        run.converged,
        attempt.degeneracy,
        screened=search.screens and not is_finished,
        dropped=attempt.dropped or is_left,
        n_moves=attempt.n_moves,
        log_prior=attempt.log_prior,
    )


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
    ordered = reordered(mixture, order)
    run = attrs.evolve(attempt.run, mixture=ordered, sizes=attempt.run.sizes[order])
    result = attrs.evolve(attempt, run=run, repaired=tuple(map(order.index, attempt.repaired)))
    return result.assess(data) if attempt.degeneracy else result


def _position(component: Component[Any]) -> float:
    try:
        return float(np.median(component.sample(101, np.random.default_rng(0))[:, 0]))
    except (ValueError, NotImplementedError):
        return 0.0  # The family cannot sample.
