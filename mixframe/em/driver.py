"""The EM loop."""

import math
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Labels
from mixframe.data.floors import DataSummary
from mixframe.data.rows import Rows
from mixframe.em.convergence import Convergence
from mixframe.em.e_pass import Totals, e_pass
from mixframe.em.leaps import Leaps
from mixframe.em.m_step import EMPTY, m_step
from mixframe.mixture import Mixture

_LEAST_STEP = 2.0**-10
_ROUNDING = 1e-14
_REAL_LOSS = 1e-5
"""A larger loss per row is a fault of the M-step, and not the effect of a floor or of rounding."""


@attrs.frozen(eq=False)
class Run:
    """Where EM ended. `trace` holds the log-likelihood of the start, and then after each iteration."""

    mixture: Mixture
    trace: Array
    n_rows: Array
    converged: bool

    def degeneracy(self) -> str | None:
        reasons = [
            f"component {g} {reason}"
            for g, (component, n_rows) in enumerate(zip(self.mixture.components, self.n_rows, strict=True))
            if (reason := "gets no rows" if n_rows < EMPTY and not component.is_noise else component.degeneracy(n_rows))
        ]
        return "; ".join(reasons) or None


def run_em(
    mixture: Mixture,
    rows: Rows,
    data: DataSummary,
    convergence: Convergence | None,
    max_iter: int,
    owners: Labels | None = None,
    report: Callable[[int, Mixture, float], object] | None = None,
) -> Run:
    """Improve the mixture until the rule is met. An update that loses likelihood is never accepted."""
    expect = partial(e_pass, rows=rows, owners=owners)
    totals = _finite(expect(mixture), "the starting mixture")
    trace, step, leaps, converged = [totals.log_likelihood], 1.0, Leaps(), False

    for iteration in range(1, max_iter + 1):
        rounding = _ROUNDING * (abs(trace[-1]) + data.total_weight)
        level, moving = trace[-1] - rounding, iteration > 1 and trace[-1] - trace[-2] > rounding
        if moving and (leap := leaps.attempt(iteration, mixture, expect, trace[-1] + rounding)):
            candidate, new = leap
        else:
            candidate, new, step = _backtrack(mixture, totals, expect, step, level, data.row_weight)
        if new.log_likelihood >= level:
            mixture, totals = candidate, new

        trace.append(max(totals.log_likelihood, trace[-1]))
        if report:
            report(iteration, mixture, trace[-1])
        if new.log_likelihood < level - _REAL_LOSS * data.total_weight:
            break
        if convergence is not None and (converged := bool(convergence(trace, data.total_weight))):
            break
    return Run(mixture, np.array(trace), totals.sizes / data.row_weight, converged)


def _backtrack(
    mixture: Mixture, totals: Totals, expect: Callable[[Mixture], Totals], step: float, level: float, row_weight: float
) -> tuple[Mixture, Totals, float]:
    """Shorten the M-step until the log-likelihood reaches `level`. Also return the next step length."""
    rejected = None
    while True:
        candidate = m_step(mixture, totals, step, row_weight)
        new = expect(candidate)
        if step == 0 or level <= new.log_likelihood < math.inf:
            longer = min(max(2 * step, _LEAST_STEP), 1.0)
            return candidate, _finite(new, "the M-step"), longer if rejected is None else step
        # The same loss twice shows that the step length has no effect.
        step = 0 if step <= _LEAST_STEP or new.log_likelihood == rejected else step / 4
        rejected = new.log_likelihood


def _finite(totals: Totals, source: str) -> Totals:
    if not math.isfinite(totals.log_likelihood):
        raise FloatingPointError(f"{source} gives a log-likelihood of {totals.log_likelihood}")
    return totals
