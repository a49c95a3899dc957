"""Level 1, only a density: independent skewed (type I generalised) logistic columns."""

import attrs
import numpy as np

from mixframe import kit


@attrs.frozen
class SkewLogistic(kit.DensityComponent):
    location: np.ndarray = kit.real()
    scale: np.ndarray = kit.positive(start=lambda moments: 0.55 * moments.sd)
    shape: np.ndarray = kit.positive(start=lambda moments: np.ones_like(moments.mean))

    def log_density(self, X):
        z = (X - self.location) / self.scale
        return (np.log(self.shape / self.scale) - z - (self.shape + 1) * np.logaddexp(0, -z)).sum(axis=1)


if __name__ == "__main__":
    import mixframe as mf

    X = mf.datasets.load_faithful().data
    print(mf.compare(X, ["gaussian", SkewLogistic], [1, 2], n_init=3, n_jobs=2, random_state=0))
