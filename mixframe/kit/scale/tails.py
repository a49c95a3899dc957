"""Student's t tails, and the degrees of freedom ν that the t and skew-t families estimate."""

from collections.abc import Collection
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.kit.constraints import positive
from mixframe.kit.scale.declared_law import DeclaredLaw


def df_field() -> Any:
    return positive(start=10, within=(0.5, 200))


def t_log_density(d: Array, p: int, df: Array) -> Array:
    """Return the t log-density on p columns at the squared distance d, if |Σ| = 1."""
    values = np.log1p(d / df)
    values *= -(df + p) / 2
    values += special.gammaln(p / 2) - special.betaln(df / 2, p / 2) - p / 2 * np.log(np.pi * df)
    return values


def df_scores(p: int, weight: Array, df: Array) -> Array:
    """Return twice the derivative of that log-density in ν, given the row's weight (ν + p)/(ν + d)."""
    scores = np.log(weight)
    scores -= weight
    scores += special.digamma((df + p) / 2) - special.digamma(df / 2) - np.log1p(p / df) + 1
    return scores


def next_df(mean_score: Array, p: int, df: Array) -> Array:
    """Take a scoring step in log ν, given the mean of `df_scores`. EM's own update crawls when ν is large."""
    information = (special.zeta(2, df / 2) - special.zeta(2, (df + p) / 2)) / 2
    information -= p * (df + p + 4) / (df * (df + p) * (df + p + 2))
    return df * np.exp(np.clip(mean_score / (information * df), -1.0, 1.0))


@attrs.frozen(slots=False)
class HeavyTailed(DeclaredLaw):
    """A family with τ ~ Gamma(ν/2, rate ν/2). Subclasses hold ν as `df`, and `fixed_df` says whether it is fixed."""

    fixed_df: bool = attrs.field(default=False, kw_only=True)

    df: ClassVar[float]

    def _is_fixed(self, name: str) -> Any:
        return self.fixed_df | super()._is_fixed(name) if name == "df" else super()._is_fixed(name)

    def _marking_fixed(self, names: Collection[str]) -> dict[str, Any]:
        return super()._marking_fixed([name for name in names if name != "df"]) | {"fixed_df": "df" in names}

    def _require_moment(self, name: str, order: int) -> None:
        if self.df <= order:
            raise ValueError(f"The {name} does not exist: it needs df > {order}, and df is {self.df:.3g}.")

    def _mean_of_u(self) -> float:
        self._require_moment("mean", 1)
        return 0.0

    def mean_inverse_weight(self) -> float:
        """Return E[1/τ]."""
        self._require_moment("covariance", 2)
        return self.df / (self.df - 2)
