"""The contaminated Gaussian distribution (Punzo and McNicholas 2016)."""

from typing import Any

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.kit.constraints import interval
from mixframe.kit.scale.scale_mixture import ScaleMixture


@attrs.frozen(slots=False)
class ContaminatedGaussian(ScaleMixture):
    """f = α N(μ, Σ) + (1 − α) N(μ, ηΣ), with α = `good_share` and η = `inflation`. The second part is the bad one."""

    good_share: float = interval(0, 1, start=0.9, within=(0.5, 0.999))
    inflation: float = interval(1, np.inf, start=4, within=(1.001, 1000))

    @staticmethod
    def radial_log_density(d: Array, p: int, good_share: Array, inflation: Array) -> Array:
        bad = np.log1p(-good_share) - p / 2 * np.log(inflation) - d / (2 * inflation)
        return np.logaddexp(np.log(good_share) - d / 2, bad) - p / 2 * np.log(2 * np.pi)

    @staticmethod
    def expected_weight(d: Array, p: int, good_share: Array, inflation: Array) -> Array:
        odds = np.exp(special.logit(good_share) + p / 2 * np.log(inflation) - d * ((1 - 1 / inflation) / 2))
        return 1 - (1 - 1 / inflation) / (1 + odds)

    @staticmethod
    def law_terms(d: Array, p: int, weight: Array, good_share: Array, inflation: Array) -> list[Array]:
        bad = (1 - weight) / np.maximum(1 - 1 / inflation, 1e-12)
        return [bad, bad * d, bad * p]

    @staticmethod
    def update_law(means: Any, p: int, good_share: Array, inflation: Array) -> dict[str, Array]:
        return {"good_share": 1 - means[0], "inflation": means[1] / np.maximum(means[2], 1e-300)}

    @staticmethod
    def sample_weights(rng: np.random.Generator, n: int, good_share: float, inflation: float) -> Array:
        return np.where(rng.random(n) < good_share, 1, 1 / inflation)

    def mean_inverse_weight(self) -> float:
        return self.good_share + (1 - self.good_share) * self.inflation

    def bad_probability(self, X: Any) -> Array:
        """Return the probability that each row is a bad point, if it belongs to this component: shape (n,)."""
        good, bad = (attrs.evolve(self, good_share=share).log_density(X) for share in (1, 0))
        return special.expit(np.nan_to_num(bad) - np.nan_to_num(good, neginf=-np.inf) - special.logit(self.good_share))
