"""The validated criterion: cross-validate the leading fits, each fold started from the full fit's labels."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.comparison.folds import split
from mixframe.data.rows.block import Block
from mixframe.data.rows.source import Rows
from mixframe.data.rows.threads import one_native_thread
from mixframe.data.survey.findings import Survey
from mixframe.em.search.cost import Progress
from mixframe.em.search.outcome import Outcome
from mixframe.em.search.plan import Plan
from mixframe.fitting.core import run_plans
from mixframe.mixture.finite import Mixture, scorer_of

_ITERATIONS = 15
"""A fold starts from the right partition, so this many in each stage of a prior are enough."""
_ITERATIONS_WITHOUT_PRIOR = 100
"""Maximum likelihood needs longer to grow the sharp edges that validation is there to catch."""


class HeldOut(NamedTuple):
    """Some fits' deviances on rows that they did not see, and the standard errors (K, K) of their differences.

    A fit that failed in some fold has NaN.
    """

    deviances: Array
    errors: Array


def validate(
    fits: Sequence[tuple[Plan, Mixture]], rows: Rows, found: Survey, seed: int, n_folds: int, progress: Progress
) -> HeldOut:
    """Fit each plan again without each fold, and score that fold."""
    plans = [_for_folds(plan, mixture) for plan, mixture in fits]
    sums = np.zeros((3, len(plans), len(plans)))
    for fold in range(n_folds):
        train, test = split(rows, fold, n_folds, seed)
        outcomes, _ = run_plans(plans, train, found.data.floor.resolution, seed, progress)
        mixtures = [outcome.mixture if isinstance(outcome, Outcome) else None for outcome in outcomes]
        with one_native_thread():
            own = test.reduce(partial(_block_sums, mixtures))
        sums += 0 if own is None else own
    scores, differences, squares = sums
    with np.errstate(invalid="ignore"):
        variances = squares - differences**2 / found.data.total_weight
    return HeldOut(-2 * scores[0], 2 * np.sqrt(np.maximum(variances, 0)))


def _for_folds(plan: Plan, mixture: Mixture) -> Plan:
    """The full fit's parameters have seen the held-out rows, and its edges would keep them in. So use its labels."""
    max_iter = min(plan.max_iter, _ITERATIONS if plan.prior else _ITERATIONS_WITHOUT_PRIOR)
    start = {} if plan.adapts else {"init": mixture, "takes_labels_only": True}
    return attrs.evolve(plan, search=None, max_iter=max_iter, **start)  # type: ignore[arg-type]


def _block_sums(mixtures: list[Mixture | None], block: Block) -> Array:
    """Sum each mixture's log-densities, and for each pair their differences and the squares of those."""
    weights = block.dense_weights
    scores = np.array(
        [np.full(len(weights), math.nan) if m is None else scorer_of(m).log_density(block) for m in mixtures]
    )
    totals = scores @ weights
    squares = [np.square(scores - own) @ weights for own in scores]
    return np.array([np.tile(totals, (len(totals), 1)), totals - totals[:, None], squares])
