"""Angles in radians: independent von Mises columns."""

import attrs
import numpy as np
from scipy import special

from mixframe import kit


@attrs.frozen
class VonMises(kit.DensityComponent):
    direction: np.ndarray = kit.real()
    concentration: np.ndarray = kit.positive(start=lambda moments: moments.sd**-2)

    column_support = kit.Support.angle()

    def log_density(self, X):
        constant = np.log(2 * np.pi * special.i0e(self.concentration))
        return (-2 * self.concentration * np.sin((X - self.direction) / 2) ** 2 - constant).sum(axis=1)


if __name__ == "__main__":
    import mixframe as mf

    X = mf.Mixture([0.6, 0.4], [VonMises([3.1], [8]), VonMises([0.5], [4])]).sample(300, rng=0)
    print(mf.compare(X, [VonMises], [1, 2, 3], n_init=3, random_state=0))
