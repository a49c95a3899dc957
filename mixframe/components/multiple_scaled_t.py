"""The multiple scaled t distribution (Forbes and Wraith 2014)."""

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.kit.constraints import positive
from mixframe.kit.rotated.multiple_scaled import MultipleScaled


@attrs.frozen(slots=False)
class MultipleScaledT(MultipleScaled):
    """Independent t variables along rotated axes, each with its own degrees of freedom.

    With y = D'(x − μ), f(x) ∝ ∏ (1 + y²/(νa))^(−(ν + 1)/2).

    Parameters
    ----------
    location : array-like of shape (p,)
        μ.
    rotation : array-like of shape (p, p)
        D, orthogonal. Its columns are the axes.
    scales : array-like of shape (p,)
        a, the squared scale of each axis.
    df : float or array-like of shape (p,)
        The degrees of freedom ν of each axis. A fit estimates them between 0.5 and 200, unless the
        family option `df` fixes them.
    axes : {"free", "shared", "columns"}, default "free"
        Whether a fit gives each component its own D, one D to all, or the identity.
    """

    df: Array = positive(start=10, within=(0.5, 200))

    @staticmethod
    def axis_log_density(z: Array, df: Array) -> Array:
        constant = special.betaln(df / 2, 0.5) + np.log(df) / 2
        return -(df + 1) / 2 * np.log1p(z * z / df) - constant

    @staticmethod
    def axis_sample(rng: np.random.Generator, size: tuple[int, int], df: Array) -> Array:
        return rng.standard_t(df, size)

    def axis_mean(self) -> Array:
        self._require_df_above(1, "mean")
        return np.zeros_like(self.df)

    def axis_variance(self) -> Array:
        self._require_df_above(2, "covariance")
        return self.df / (self.df - 2)

    def _require_df_above(self, least: int, moment: str) -> None:
        if self.df.min() <= least:
            raise ValueError(
                f"The {moment} does not exist: it needs df above {least}, and an axis has {self.df.min():.3g}."
            )
