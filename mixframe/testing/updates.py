"""Checks of a family's statistics and updates."""

import copy
from typing import Any

import numpy as np
from scipy import stats

from mixframe.basics.aliases import Array
from mixframe.protocol.base import Component
from mixframe.testing.subject import STEPS, Subject, require


def _updated(component: Component[Any], X: Array, weights: Array) -> Component[Any]:
    return component.m_step(component.e_step_stats(X, weights))


def statistics_add(subject: Subject) -> None:
    component, X = subject.component, subject.X[np.argsort(subject.X[:, 0])]
    weights, cut = subject.rng(4).uniform(0.1, 2, len(X)), len(X) // 3
    first, second = (component.e_step_stats(X[:cut], weights[:cut]), component.e_step_stats(X[cut:], weights[cut:]))
    advice = "Return sums, not means, as an array or as an attrs class that derives from mixframe.kit.Statistics."
    require(hasattr(first, "__add__") and not isinstance(first, list), f"the statistics do not add with +. {advice}")
    total = first + second
    require(not isinstance(first, tuple) or len(total) == len(first), f"+ joins tuples and does not add them. {advice}")
    require(
        subject.same(component.m_step(total), _updated(component, X, weights)),
        f"e_step_stats(A) + e_step_stats(B) gives another update than A and B stacked. {advice}",
    )


def weights_equal_repeats(subject: Subject) -> None:
    component, X = subject.component, subject.X
    counts = subject.rng(5).integers(0, 3, len(X)) + 2 * (X[:, 0] > np.median(X[:, 0]))
    repeated, weights, data = np.repeat(X, counts, axis=0), counts.astype(float), subject.data
    ones = np.ones(len(repeated))
    require(
        subject.same(_updated(component, X, weights), _updated(component, repeated, ones)),
        "integer weights give another update than repeated rows. Multiply every sum in e_step_stats by the weights.",
    )
    require(
        subject.same(subject.family.initialize(X, weights, data), subject.family.initialize(repeated, ones, data)),
        "integer weights give another start than repeated rows. Use the weights in initialize.",
    )


def nothing_is_mutated(subject: Subject) -> None:
    X, weights = subject.X.copy(), subject.rng(6).uniform(0.1, 2, len(subject.X))
    original = weights.copy()

    def unchanged(method: str) -> None:
        require(np.array_equal(X, subject.X) and np.array_equal(weights, original), f"{method} changes its arguments.")
        now = component.log_density(subject.X.copy())
        require(np.array_equal(now, before), f"{method} changes the component. Return a new one instead.")

    component = subject.family.initialize(X, weights, subject.data)
    before = component.log_density(subject.X.copy()).copy()
    unchanged("initialize")
    component.log_density(X)
    unchanged("log_density")
    component.sample(3, subject.rng(6))
    unchanged("sample")
    statistics = component.e_step_stats(X, weights)
    unchanged("e_step_stats")
    first = copy.deepcopy(component.m_step(statistics))
    unchanged("m_step")
    require(subject.same(component.m_step(statistics), first), "m_step changes the statistics, which EM may reuse.")


def shortcuts_agree(subject: Subject) -> None:
    component, X = subject.component, subject.X
    weights = subject.rng(7).uniform(0.1, 2, len(X))
    log_density, summarize = component.evaluate(np.asfortranarray(X))
    statistics, expected = summarize(weights), _updated(component, X, weights)
    require(np.allclose(log_density, component.log_density(X)), "evaluate gives other values than log_density.")
    require(subject.same(component.m_step(statistics), expected), "evaluate gives other statistics than e_step_stats.")
    (joint,) = type(component).joint_m_step([component], [statistics], 1.0)
    require(subject.same(joint, expected), "a full damped or joint M-step of one component differs from m_step.")


def em_never_loses_likelihood(subject: Subject) -> None:
    # The driver would refuse a loss, so this loop is its own.
    X, weights = subject.X, subject.rng(8).uniform(0, 1, len(subject.X))
    (component,) = subject.start(X).components
    for iteration in range(1, 31):
        before, statistics = weights @ component.log_density(X), component.e_step_stats(X, weights)
        for step in STEPS:
            new = component.damped_m_step(statistics, step)
            require(type(new) is type(component), f"m_step must return a {type(component).__name__}; got {new!r}.")
            if (loss := before - weights @ new.log_density(X)) <= 1e-8 * len(X):
                break
        require(
            loss <= 1e-8 * len(X),
            f"M-step {iteration} lowers the weighted log-likelihood by {loss:.3g}. Check the update; if it is a "
            "step that can overshoot, define damped_m_step.",
        )
        component = new


def parameters_are_recovered(subject: Subject) -> None:
    """Fit a sample from a known component. Twice the held-out loss should be about a chi-square."""
    truth, (train, test) = subject.component, np.split(subject.draws, [5000])
    if not truth.n_parameters:
        return
    fitted = subject.fit(train, 300)
    losses = truth.log_density(test) - fitted.log_density(test)
    allowed = stats.chi2.isf(1e-6, truth.n_parameters) / (2 * len(train))
    require(
        losses.mean() < allowed + 5 * losses.std() / np.sqrt(len(test)),
        f"a fit to {len(train)} rows drawn from a known component is {losses.mean():.3g} per new row less likely "
        f"than that component; sampling error explains {allowed:.2g}. Check that m_step moves every parameter to "
        "its maximum, and that sample is right.",
    )
