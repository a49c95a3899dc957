"""Level 3, the whole protocol by hand: a Gaussian with one variance for all columns."""

import attrs
import numpy as np

import mixframe as mf


@attrs.frozen
class Sums(mf.kit.Statistics):
    weight: float
    offset: np.ndarray
    square: float


@attrs.frozen(eq=False)
class Spherical(mf.Component[Sums]):
    mean: np.ndarray
    variance: float
    least_variance: float = 0.0

    def log_density(self, X):
        squares = ((X - self.mean) ** 2).sum(axis=1)
        return -(squares / self.variance + len(self.mean) * np.log(2 * np.pi * self.variance)) / 2

    def e_step_stats(self, X, weights):
        centred = X - self.mean
        return Sums(weights.sum(), weights @ centred, weights @ (centred**2).sum(axis=1))

    def m_step(self, stats):
        shift = stats.offset / stats.weight
        variance = (stats.square / stats.weight - shift @ shift) / len(shift)
        return attrs.evolve(self, mean=self.mean + shift, variance=max(variance, self.least_variance))

    @classmethod
    def initialize(cls, X, weights, data):
        moments = data.moments(X, weights)
        return cls(moments.mean, np.mean(moments.sd**2)).adapt(data)

    def adapt(self, data):
        least = data.floor.variances.max()
        return attrs.evolve(self, variance=max(self.variance, least), least_variance=least)

    @property
    def n_parameters(self):
        return len(self.mean) + 1

    def sample(self, n, rng=None):
        return np.random.default_rng(rng).normal(self.mean, np.sqrt(self.variance), (n, len(self.mean)))

    def degeneracy(self, n_rows):
        few = n_rows < max(10, 2 * len(self.mean) + 2)
        return "has collapsed onto a point" if few and self.variance <= self.least_variance else None


if __name__ == "__main__":
    X = mf.datasets.load_faithful().data
    print(mf.compare(X, ["gaussian", Spherical], [1, 2], n_init=3, n_jobs=2, random_state=0))
