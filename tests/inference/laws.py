"""Distributions whose margins SciPy knows."""

import numpy as np
from scipy import stats

import mixframe as mf
from mixframe.protocol.support import Support


class Independent(mf.Component):
    """Independent SciPy distributions, with no more than the required members. A fit leaves them as they are."""

    n_parameters = 0

    def __init__(self, support, *laws):
        self.column_support, self.laws = support, laws

    def log_density(self, X):
        assert all(self.column_support.contains(column).all() for column in X.T)
        logs = [law.logpmf if self.column_support.discrete else law.logpdf for law in self.laws]
        return sum(log(column) for log, column in zip(logs, X.T, strict=True))

    def sample(self, n, rng=None):
        return np.column_stack([law.rvs(n, random_state=rng) for law in self.laws]).astype(float)

    def first(self, count):
        return Independent(self.column_support, *self.laws[:count])

    def e_step_stats(self, X, weights):
        return 0.0

    def m_step(self, stats):
        return self

    @classmethod
    def initialize(cls, X, weights, data, *, law):
        return law


class Heavy(mf.Gaussian):
    """Claims to have no variance."""

    def _law_covariance(self):
        raise ValueError("Its tails are too heavy.")

    _law_variances = _law_covariance


COUNTS = Independent(Support.whole(), stats.poisson(2.5), stats.poisson(6), stats.poisson(40))
POSITIVE = Independent(Support.positive(), stats.expon(), stats.gamma(3), stats.gamma(0.4))
ANGLE = Independent(Support.angle(0, 2 * np.pi), *[stats.vonmises(3, 0.3)] * 3)
