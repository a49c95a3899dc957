"""Information criteria. Lower is better for all of them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import attrs
import numpy as np

from mixframe.basics.aliases import Labels
from mixframe.data.rows.block import Block
from mixframe.data.rows.source import Rows
from mixframe.data.rows.threads import one_native_thread
from mixframe.mixture.finite import Mixture, scorer_of
from mixframe.numerics.softmax import normalize


class Criterion(Protocol):
    """A score for `compare`, lower being better.

    If the comparison has row weights, it is also given the keyword `sample_weight`.
    """

    def __call__(self, model: Any, X: Any, /) -> float:
        """Score a fitted `MixtureModel` on the data that it was fitted to."""
        ...


@attrs.frozen
class Evidence:
    """A mixture's fit to some rows. `doubt` is minus the sum of the logs of each row's top probability.

    `n_gaps` counts their missing values, without those of wholly empty rows, which are not among them.
    """

    log_likelihood: float
    total_weight: float
    doubt: float
    n_parameters: int
    n_gaps: int = attrs.field(default=0, validator=attrs.validators.ge(0))
    g_squared: float | None = None
    """For a fit of categories alone, its distance from their whole table."""

    @classmethod
    def of(cls, mixture: Mixture, rows: Rows, owners: Labels | None = None) -> "Evidence":
        """With `owners`, the class of each component, a labelled row counts only the components of its class."""
        with one_native_thread():
            sums = rows.reduce(partial(_block_evidence, mixture, owners))
        log_likelihood, total_weight, doubt, n_gaps = (0.0, 0.0, 0.0, 0) if sums is None else sums.tolist()
        return cls(log_likelihood, total_weight, doubt, mixture.n_parameters, int(n_gaps))


def _block_evidence(mixture: Mixture, owners: Labels | None, block: Block) -> np.ndarray:
    joint = scorer_of(mixture).joint(block, owners)
    log_likelihood = block.total(normalize(joint, mixture.weights))
    doubt = -block.total(np.log(joint.max(axis=0)))
    return np.array([log_likelihood, block.dense_weights.sum(), doubt, np.count_nonzero(np.isnan(block.X))])


PENALTIES: dict[str, Callable[[float], float]] = {
    "bic": math.log,
    "aic": lambda n: 2,
    "aic3": lambda n: 3,
    "sabic": lambda n: math.log((n + 2) / 24),
    "caic": lambda n: math.log(n) + 1,
}
"""What each criterion charges for a parameter, given the total weight of the rows."""


def _penalized(name: str, evidence: Evidence) -> float:
    return -2 * evidence.log_likelihood + PENALTIES[name](evidence.total_weight) * evidence.n_parameters


CRITERIA: dict[str, Callable[[Evidence], float]] = {
    "bic": partial(_penalized, "bic"),
    "icl": lambda evidence: _penalized("bic", evidence) + 2 * evidence.doubt,
    **{name: partial(_penalized, name) for name in PENALTIES},
}
