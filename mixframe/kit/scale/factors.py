"""Checks of the option `factors`, and of the fields in which a component keeps Σ = ΛΛ' + Ψ."""

from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import whole_number
from mixframe.basics.fields import frozen_array, require_finite, require_positive
from mixframe.numerics.factor_analysis import compose, most_factors
from mixframe.numerics.matrices import outer

FIELDS = ("factor_loadings", "unique_variances")


def optional_array(value: Any) -> Array | None:
    return None if value is None else frozen_array(value)


def checked_count(factors: Any, structure: str, p: int) -> int:
    q = whole_number(factors, "factors")
    if structure != "VVV":
        raise ValueError(f"factors is a structure of its own, and cannot be combined with structure={structure!r}.")
    if q > (most := most_factors(p)):
        advice = f"Use at most {most}." if most else "Factors need at least 3 columns."
        raise ValueError(f"factors={q} is too many for {p} columns: a full matrix has fewer parameters. {advice}")
    return q


def require_decomposition(loadings: Array | None, unique: Array | None, scale: Array, structure: str) -> None:
    p = len(scale)
    if loadings is None or unique is None or loadings.ndim != 2 or len(loadings) != p or unique.shape != (p,):
        raise ValueError(f"factor_loadings and unique_variances go together, with the shapes ({p}, q) and ({p},).")
    checked_count(loadings.shape[1], structure, p)
    require_finite(loadings, "factor_loadings")
    require_finite(unique, "unique_variances")
    require_positive(unique, "unique_variances")
    spread = np.sqrt(scale.diagonal())
    if not np.all(np.abs(compose(loadings, unique) - scale) <= 1e-8 * outer(spread, spread)):
        raise ValueError("The scale matrix must equal ΛΛ' + Ψ, for factor_loadings Λ and unique_variances Ψ.")
