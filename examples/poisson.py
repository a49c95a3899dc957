"""Counts: independent Poisson columns."""

import attrs
import numpy as np
from scipy import stats

from mixframe import kit


@attrs.frozen
class Poisson(kit.DensityComponent):
    rate: np.ndarray = kit.positive(start=lambda moments: moments.mean)

    column_support = kit.Support.whole()

    def log_density(self, X):
        return stats.poisson.logpmf(X, self.rate).sum(axis=1)


if __name__ == "__main__":
    import mixframe as mf

    X = mf.Mixture([0.7, 0.3], [Poisson([1, 4]), Poisson([9, 2])]).sample(300, rng=0)
    print(mf.compare(X, ["gaussian", Poisson], [1, 2], n_init=3, random_state=0))
