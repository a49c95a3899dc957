"""The conformance suite must catch broken families, and say what is wrong."""

import threading

import attrs
import numpy as np
import pytest

import mixframe as mf
from examples.poisson import Poisson
from examples.shared_variance import SharedVariance
from examples.spherical_gaussian import Spherical, Sums
from examples.stacked_spherical import Spheres, StackedSpherical
from examples.von_mises import VonMises


class WrongConstant(mf.Gaussian):
    def log_density(self, X):
        return super().log_density(X) + 0.02


class WrongSkew(mf.SAL):
    def sample(self, n, rng=None):
        return mf.SAL(self.location + 2 * self.skewness, self.scale, -self.skewness).sample(n, rng)


class WrongCorrelation(mf.Gaussian):
    def sample(self, n, rng=None):
        return mf.Gaussian(self.mean, np.diag(np.diag(self.covariance))).sample(n, rng)


class Underflows(Spherical):
    def log_density(self, X):
        return np.log(np.exp(super().log_density(X)))


class IgnoresWeights(mf.Gaussian):
    def e_step_stats(self, X, weights):
        return super().e_step_stats(X, np.ones(len(X)))


class Averages(Spherical):
    def e_step_stats(self, X, weights):
        return super().e_step_stats(X, weights / weights.sum())


class ReturnsTuple(Spherical):
    def e_step_stats(self, X, weights):
        return attrs.astuple(super().e_step_stats(X, weights))

    def m_step(self, stats):
        return super().m_step(Sums(*stats))


class Mutates(Spherical):
    def m_step(self, stats):
        new = super().m_step(stats)
        self.mean[:] += 0.01
        return new


class Overshoots(Spherical):
    def m_step(self, stats):
        new = super().m_step(stats)
        return attrs.evolve(new, variance=2 * new.variance)


class NeverSkews(mf.SAL):
    @classmethod
    def initialize(cls, X, weights, data):
        start = super().initialize(X, weights, data)
        return attrs.evolve(start, scale=start.scale * (1 if len(X) < 1000 else 4))

    def m_step(self, stats):
        return self


class TooMany(mf.Gaussian):
    n_parameters = 6


class TooFew(mf.MSSAL):
    n_parameters = 6


class HoldsLock(Spherical):
    def e_step_stats(self, X, weights):
        return super().e_step_stats(X, weights), threading.Lock()

    def m_step(self, stats):
        return super().m_step(stats[0])


class StaleShortcut(Spherical):
    def evaluate(self, X):
        return self.log_density(X) + 1, lambda weights: self.e_step_stats(X, weights)


class DoubledCounts(Poisson):
    def log_density(self, X):
        return super().log_density(X) + 0.05


class ShiftedCounts(Poisson):
    def sample(self, n, rng=None):
        return rng.poisson(self.rate, (n, 2)) + 1.0


class SmoothCounts(Poisson):
    def sample(self, n, rng=None):
        return rng.gamma(self.rate, size=(n, 2))


class HalfTurn(VonMises):
    column_support = mf.kit.Support.angle(0, np.pi)


class LeaksBelowZero(Spherical):
    column_support = mf.kit.Support.positive()

    def sample(self, n, rng=None):
        return np.abs(super().sample(n, rng))


class Conditional(mf.Gaussian):
    def marginal(self, columns):
        precision = np.linalg.inv(self.covariance)[np.ix_(columns, columns)]
        return mf.Gaussian(self.mean[columns], np.linalg.inv(precision))


class SortsColumns(mf.Gaussian):
    def marginal(self, columns):
        return super().marginal(sorted(columns))


class Swaps(mf.MSSAL):
    @classmethod
    def joint_m_step(cls, components, stats, step):
        return super().joint_m_step(components, stats, step)[::-1]


class FavoursTheFirst(SharedVariance):
    @classmethod
    def joint_m_step(cls, components, stats, step):
        alone = [component.m_step(sums) for component, sums in zip(components, stats, strict=True)]
        shares = np.array([sums.weight for sums in stats])
        shares[0] *= 1.5
        return cls.tie(alone, shares) if step else components


class ClaimsToShare(mf.MSSAL):
    n_shared_parameters = 5


class SharesInSecret(SharedVariance):
    n_shared_parameters = 0


@attrs.frozen(eq=False)
class TakesTurns(Spherical):
    """Each M-step moves one parameter."""

    turn: int = 0

    def m_step(self, stats):
        shift, p = stats.offset / stats.weight, len(self.mean)
        if self.turn == p:
            return attrs.evolve(self, variance=stats.square / stats.weight / p, turn=0)
        return attrs.evolve(self, mean=self.mean + shift * (np.arange(p) == self.turn), turn=self.turn + 1)


class CountsOneTurn(TakesTurns):
    n_parameters = 1


def stacked(**methods):
    """Return the stacked example, with some methods of its stack replaced."""
    stack = type("Faulty", (Spheres,), methods)

    class Family(StackedSpherical):
        @classmethod
        def as_stack(cls, mixtures):
            return stack(*attrs.astuple(super().as_stack(mixtures), recurse=False))

    return Family


def pools_mixtures(self, stats, steps):
    new = Spheres.m_step(self, stats, steps)
    return attrs.evolve(new, variance=new.variance * 0 + new.variance.mean(axis=0))


def forgets_the_shift(self, stats, steps):
    return attrs.evolve(Spheres.m_step(self, stats, steps), variance=stats.square / stats.weight / 2)


def omits_the_constant(self, X):
    log_densities, summarize = Spheres.evaluate(self, X)
    return log_densities + np.log(2 * np.pi), summarize


def averages(self, X):
    log_densities, summarize = Spheres.evaluate(self, X)
    return log_densities, lambda weights: summarize(weights / weights.sum(axis=2, keepdims=True))


class NarrowMargins(Spherical):
    def marginal(self, columns):
        return Spherical(self.mean[columns], self.variance * len(columns) / len(self.mean))


class Spoilt(Spherical):
    def e_step_stats(self, X, weights):
        far = np.abs(X - self.mean).max() > 6 * np.sqrt(self.variance)
        return super().e_step_stats(X, weights * (np.nan if far and weights.min() < 1e-6 else 1))


BROKEN = [
    (NarrowMargins, "gaps_are_integrated_out", "column 0 missing, .* off by"),
    (Spoilt, "gaps_are_integrated_out", "must stay finite"),
    (DoubledCounts, "density_integrates_to_one", "integrates to 1.05"),
    (ShiftedCounts, "sampler_matches_density", "column 0"),
    (SmoothCounts, "support_is_respected", "sample gave the row"),
    (HalfTurn, "support_is_respected", "whole turn"),
    (LeaksBelowZero, "support_is_respected", "must give -inf at -"),
    (Conditional, "marginals_match_density", r"marginal\(\[0\]\) puts"),
    (SortsColumns, "marginals_match_density", "in that order"),
    (Swaps, "joint_update_is_sound", "in the order given"),
    (FavoursTheFirst, "joint_update_is_sound", "mixes components up"),
    (ClaimsToShare, "n_shared_parameters_is_right", "is 5, .* share 0"),
    (SharesInSecret, "n_shared_parameters_is_right", "is 0, .* share 1"),
    (CountsOneTurn, "n_parameters_is_right", "is 1 for 2 columns"),
    (stacked(m_step=pools_mixtures), "stack_agrees", "depends on the other mixtures"),
    (stacked(m_step=forgets_the_shift), "stack_agrees", "update differs"),
    (stacked(evaluate=omits_the_constant), "stack_agrees", "other values than log_density"),
    (stacked(evaluate=averages), "stack_agrees", "do not add up"),
    (WrongConstant, "density_integrates_to_one", "integrates to 1.02.*normalising constant"),
    (WrongSkew, "sampler_matches_density", "skew"),
    (WrongCorrelation, "sampler_matches_density", "of columns 0 and 1"),
    (Underflows, "tails_are_finite", "log space"),
    (IgnoresWeights, "weights_equal_repeats", "by the weights"),
    (Averages, "statistics_add", "sums, not means"),
    (ReturnsTuple, "statistics_add", "joins tuples"),
    (Mutates, "nothing_is_mutated", "m_step changes the component"),
    (Overshoots, "em_never_loses_likelihood", "lowers the weighted log-likelihood"),
    (NeverSkews, "parameters_are_recovered", "less likely"),
    (TooMany, "n_parameters_is_right", "is 6 .* in 5 independent"),
    (TooFew, "n_parameters_is_right", "is 6 .* in 7 independent"),
    (HoldsLock, "pickles", "cannot be pickled"),
    (StaleShortcut, "shortcuts_agree", "other values than log_density"),
]


@pytest.mark.parametrize(("family", "check", "message"), BROKEN)
def test_catches(family, check, message):
    with pytest.raises(AssertionError, match=f"{check}: .*{message}"):
        mf.testing.check_component(family, check)


def test_all_checks_run_by_default_and_every_failure_is_named():
    with pytest.raises(AssertionError, match=r"2 of \d+ checks:\n- joint_update_is_sound: .*\n- n_shared_param"):
        mf.testing.check_component(type("Both", (Swaps,), {"n_shared_parameters": 5}))


@pytest.mark.parametrize("n_features", [1, 4])
def test_a_partial_m_step_is_not_miscounted(n_features):
    mf.testing.check_component(TakesTurns, n_features=n_features)


def test_rows_must_suit_the_support():
    with pytest.raises(AssertionError, match="declare its `column_support`"):
        mf.testing.check_component(type("Undeclared", (Poisson,), {"column_support": None}), "pickles")
    with pytest.raises(ValueError, match="Row 1 of X is outside the support"):
        mf.testing.check_component(Poisson, X=[[1], [2.5], [3]])


def test_every_check_can_fail():
    assert {check for _, check, _ in BROKEN} == set(mf.testing.CHECKS)


def test_checks_can_be_chosen_and_given_data():
    X = np.random.default_rng(0).gamma(3, size=(300, 3))
    mf.testing.check_component(TooMany, "pickles", X=X)
    with pytest.raises(AssertionError, match=r"1 of 1 checks:\n.* for 3 columns, .* in 9 "):
        mf.testing.check_component(TooMany, "n_parameters_is_right", X=X)
    with pytest.raises(ValueError, match="Unknown check"):
        mf.testing.check_component("gaussian", "speed")
