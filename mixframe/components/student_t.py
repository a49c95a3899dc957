"""The multivariate t distribution."""

from collections.abc import Sequence

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.kit.scale.scale_mixture import ScaleMixture
from mixframe.kit.scale.tails import HeavyTailed, df_field, df_scores, next_df, t_log_density


@attrs.frozen(slots=False)
class StudentT(HeavyTailed, ScaleMixture):
    """The t distribution, f(x) ∝ (1 + δ/ν)^(−(ν + p)/2) with δ = (x − μ)'Σ⁻¹(x − μ).

    Parameters
    ----------
    location : array-like of shape (p,)
        μ.
    scale : array-like of shape (p, p)
        Σ, positive definite.
    df : float
        The degrees of freedom ν. A fit estimates them between 0.5 and 200, unless the family
        option `df` fixes them.
    structure : str, default "VVV"
        The constraint on Σ when it is fitted.
    """

    df: float = df_field()  # type: ignore[misc]

    law_leaps = False
    rescales_weights = True

    @staticmethod
    def radial_log_density(d: Array, p: int, df: Array) -> Array:
        return t_log_density(d, p, df)

    @staticmethod
    def expected_weight(d: Array, p: int, df: Array) -> Array:
        return (df + p) / (df + d)

    @staticmethod
    def law_terms(d: Array, p: int, weight: Array, df: Array) -> list[Array]:
        return [df_scores(p, weight, df)]

    @staticmethod
    def update_law(means: Sequence[Array], p: int, df: Array) -> dict[str, Array]:
        return {"df": next_df(means[0], p, df)}

    @staticmethod
    def sample_weights(rng: np.random.Generator, n: int, df: float) -> Array:
        return rng.gamma(df / 2, 2 / df, n)
