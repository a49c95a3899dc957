"""Level 2, only a mixing law: the normal inverse Gaussian distribution.

X = μ + Wα + √W·N, where W is inverse Gaussian with mean 1 and variance 1/κ. Fixing the mean keeps
the scale of W from trading off against that of N.
"""

import attrs

from mixframe import kit


@attrs.frozen
class NormalInverseGaussian(kit.VarianceMeanMixture):
    concentration: float = 2.0  # κ. The default is where a fit starts.

    n_law_parameters = 1

    def mixing_law(self):
        return kit.GIG(index=-0.5, chi=self.concentration, psi=self.concentration)

    def update_law(self, moments):
        # The expected log-density of W is ½ log κ − ½ κ E[W + 1/W − 2], plus a constant.
        excess = moments.mean + moments.mean_inverse - 2
        return {"concentration": 1 / max(excess, 0.01)}  # Beyond κ = 100 it is a Gaussian.


if __name__ == "__main__":
    import mixframe as mf

    X = NormalInverseGaussian([0, 0], [[1, 0.3], [0.3, 1]], [1, 0], concentration=0.8).sample(1000, rng=0)
    print(mf.compare(X, ["gaussian", NormalInverseGaussian], [1, 2], n_init=3, n_jobs=2, random_state=0))
