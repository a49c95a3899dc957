"""Checks of components that are updated together."""

from collections.abc import Sequence
from inspect import getattr_static
from typing import Any

import numpy as np

from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import Component
from mixframe.testing.freedom import freedom
from mixframe.testing.subject import STEPS, Subject, require, updated_together


def joint_update_is_sound(subject: Subject) -> None:
    components, weights, X = subject.trio, subject.trio_weights, subject.X

    def fits(candidates: Sequence[Component[Any]]) -> np.ndarray:
        return np.array([own @ c.log_density(X) for c, own in zip(candidates, weights, strict=True)])

    for iteration in range(1, 6):
        stats, before = subject.statistics(components, weights), fits(components).sum()
        for step in STEPS:
            new = updated_together(components, stats, step)
            if (loss := before - fits(new).sum()) <= 1e-8 * len(X):
                break
        require(
            loss <= 1e-8 * len(X),
            f"joint M-step {iteration} of three components lowers their weighted log-likelihood by {loss:.3g}. Return "
            "them in the order given, weigh each by its rows, and make `tie` share what joint_m_step shares.",
        )
        order, full = [1, 2, 0], updated_together(components, stats, 1.0)
        shifted = updated_together([components[g] for g in order], [stats[g] for g in order], 1.0)
        require(
            all(subject.same(other, full[g], 1e-3) for other, g in zip(shifted, order, strict=True)),
            "joint_m_step mixes components up: given in another order, they get other updates. Pair each "
            "component with its own statistics, and pool what is shared over all of them.",
        )
        # Other weights keep the components moving.
        components, weights = new, weights ** (2 if iteration % 2 else 0.5)


def n_shared_parameters_is_right(subject: Subject) -> None:
    first = subject.trio[0]
    if not first.n_shared_parameters and getattr_static(first, "joint_m_step") is vars(Component)["joint_m_step"]:
        return  # Each is updated alone.
    weights = subject.trio_weights[:2]
    pair = subject.improved(subject.starts(weights), weights)
    shared, alone = pair[0].n_shared_parameters, sum(component.n_parameters for component in pair)
    claimed = Mixture([0.5, 0.5], pair).n_parameters - 1
    if (found := freedom(subject, pair, weights, claimed)) == claimed:
        return
    # A parameter may be on a bound here, or n_parameters wrong, which is another check's business.
    apart = sum(freedom(subject, [c], own[None], c.n_parameters) for c, own in zip(pair, weights, strict=True))
    require(
        apart - found == alone - claimed,
        f"n_shared_parameters is {shared}, but two components can change in {apart} independent ways apart and in "
        f"{found} under joint_m_step, so they share {apart - found}.",
    )
