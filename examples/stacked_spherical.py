"""A stacked form: the spherical Gaussians of several mixtures in one set of NumPy calls."""

import attrs
import numpy as np

from examples.spherical_gaussian import Spherical, Sums
from mixframe import kit


@attrs.frozen(eq=False)
class Spheres(kit.Stack):
    mean: np.ndarray  # (M, G, p)
    variance: np.ndarray  # (M, G)
    least_variance: np.ndarray  # (M, G)

    def evaluate(self, X):
        centred = X.T - self.mean[..., None]
        squares, variance = (centred**2).sum(axis=2), self.variance[..., None]
        log_densities = -(squares / variance + X.shape[1] * np.log(2 * np.pi * variance)) / 2
        return log_densities, lambda w: Sums(w.sum(axis=2), np.vecdot(centred, w[:, :, None]), np.vecdot(squares, w))

    def m_step(self, stats, steps):
        shift = stats.offset / stats.weight[..., None]
        variance = (stats.square / stats.weight - np.vecdot(shift, shift)) / shift.shape[2]
        return attrs.evolve(self, mean=self.mean + shift, variance=np.maximum(variance, self.least_variance))

    def components(self, m):
        return list(map(StackedSpherical, self.mean[m], self.variance[m], self.least_variance[m]))


class StackedSpherical(Spherical):
    @classmethod
    def as_stack(cls, mixtures):
        names = attrs.fields_dict(Spheres)
        return Spheres(*(np.array([[getattr(c, name) for c in row] for row in mixtures]) for name in names))
