"""Cross-validation: each fit's deviance on rows that it did not see."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Labels
from mixframe.data.rows.source import Rows
from mixframe.data.survey.subsample import uniforms
from mixframe.em.cells import overcount
from mixframe.em.criteria import Evidence
from mixframe.em.e_pass import Problem
from mixframe.em.search.plan import Plan
from mixframe.fitting.core import run_plans


def _in_fold(fold: int, n_folds: int, seed: int, inside: bool, index: Labels) -> np.ndarray:
    """Deal each run of `n_folds` rows to the folds, starting from a random one."""
    turn = (uniforms(index // n_folds, seed) * n_folds).astype(np.intp)
    return ((index + turn) % n_folds == fold) == inside


def split(rows: Rows, fold: int, n_folds: int, seed: int) -> tuple[Rows, Rows]:
    """Return the rows outside a fold, and those in it."""
    train, test = (attrs.evolve(rows, keep=partial(_in_fold, fold, n_folds, seed, side)) for side in (False, True))
    return train, test


def held_out_deviances(
    plans: list[Plan], rows: Rows, resolution: Any, seed: int, n_folds: int, tick: Callable[[float], object]
) -> tuple[list[float | str], list[float]]:
    """Return each plan's held-out deviance, or why it has none, and how much those rows' likelihood overcounts."""
    deviances: list[Any] = [0.0] * len(plans)
    overcounts = [0.0] * len(plans)
    for fold in range(n_folds):
        train, test = split(rows, fold, n_folds, seed)
        outcomes, found = run_plans(plans, train, resolution, seed, tick)
        for i, outcome in enumerate(outcomes):
            if isinstance(outcome, str):
                deviances[i] = f"Without fold {fold + 1}: {outcome}"
            elif outcome.mixture is not None and not isinstance(deviances[i], str):
                evidence = Evidence.of(outcome.mixture, test)
                deviances[i] -= 2 * evidence.log_likelihood
                overcounts[i] += overcount(outcome.mixture, Problem(test, found.data)) if evidence.total_weight else 0
    return deviances, overcounts
