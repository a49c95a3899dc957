"""The multiple scaled contaminated Gaussian distribution (Punzo and Tortora 2021)."""

from typing import Any

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.kit.constraints import interval
from mixframe.kit.rotated.multiple_scaled import MultipleScaled


@attrs.frozen(slots=False)
class MultipleScaledContaminated(MultipleScaled):
    """Independent contaminated Gaussian variables along rotated axes.

    With y = D'(x − μ), f(x) = ∏ [α N(y; 0, a) + (1 − α) N(y; 0, ηa)]. The second part is the bad one.

    Parameters
    ----------
    location : array-like of shape (p,)
        μ.
    rotation : array-like of shape (p, p)
        D, orthogonal. Its columns are the axes.
    scales : array-like of shape (p,)
        a, the variance of the good part of each axis.
    good_share : float or array-like of shape (p,)
        α. A fit estimates it between 0.5 and 0.999.
    inflation : float or array-like of shape (p,)
        η, at least 1. A fit estimates it between 1.001 and 1000.
    axes : {"free", "shared", "columns"}, default "free"
        Whether a fit gives each component its own D, one D to all, or the identity.
    """

    good_share: Array = interval(0, 1, start=0.9, within=(0.5, 0.999))
    inflation: Array = interval(1, np.inf, start=4, within=(1.001, 1000))

    @staticmethod
    def axis_log_density(z: Array, good_share: Array, inflation: Array) -> Array:
        halves = z * z / -2
        good, bad = np.log(good_share) + halves, np.log1p(-good_share) - np.log(inflation) / 2 + halves / inflation
        return np.logaddexp(good, bad) - np.log(2 * np.pi) / 2

    @staticmethod
    def axis_sample(rng: np.random.Generator, size: tuple[int, int], good_share: Array, inflation: Array) -> Array:
        return rng.standard_normal(size) * np.where(rng.random(size) < good_share, 1, np.sqrt(inflation))

    def axis_mean(self) -> Array:
        return np.zeros_like(self.scales)

    def axis_variance(self) -> Array:
        return self.good_share + (1 - self.good_share) * self.inflation

    def bad_probability(self, X: Any) -> Array:
        """Return the probability that each row is bad along each axis, if it belongs to this component: (n, p)."""
        log_ratios = []
        for axis in np.eye(self.n_features, dtype=bool):
            shares = (np.where(axis, share, self.good_share) for share in (1, 0))
            good, bad = (attrs.evolve(self, good_share=share).log_density(X) for share in shares)
            log_ratios.append(np.nan_to_num(bad) - good)
        return special.expit(np.transpose(log_ratios) - special.logit(self.good_share))
