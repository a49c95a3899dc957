"""The conformance suite must catch broken families, and say what is wrong."""

import threading

import attrs
import numpy as np
import pytest

import mixframe as mf
from examples.spherical_gaussian import Spherical, Sums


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


BROKEN = [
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
        mf.testing.check_component(family)


def test_every_check_can_fail():
    assert {check for _, check, _ in BROKEN} == set(mf.testing.CHECKS)


def test_checks_can_be_chosen_and_given_data():
    X = np.random.default_rng(0).gamma(3, size=(300, 3))
    mf.testing.check_component(TooMany, "pickles", X=X)
    with pytest.raises(AssertionError, match=r"1 of 1 checks:\n.* for 3 columns, .* in 9 "):
        mf.testing.check_component(TooMany, "n_parameters_is_right", X=X)
    with pytest.raises(ValueError, match="Unknown check"):
        mf.testing.check_component("gaussian", "speed")
