"""What a fit will cost, from its shape alone. No decision of the search depends on the clock."""

import math

import attrs

from mixframe.data.survey.overview import DataSummary
from mixframe.data.survey.subsample import LARGE
from mixframe.em.search.plan import Plan
from mixframe.em.search.settings import SETTINGS
from mixframe.family import Family
from mixframe.protocol.base import workload_of


def pass_cost(plan: Plan, data: DataSummary) -> float:
    """Return the cost of a pass in a search, where one column of the cheapest component on a small table costs 1.

    It grows only as the root of the number of rows: with more rows, a user expects to wait longer.
    """
    p, n_rows = len(data.center), data.total_weight / data.row_weight
    n_rows = SETTINGS.subsample_rows if n_rows > LARGE else n_rows
    families = sum(workload_of(f.component, f.options).cost if isinstance(f, Family) else 1.0 for f in plan.families)
    return families * p * math.sqrt(max(n_rows / SETTINGS.small_table, 1))


def is_costly(plan: Plan, data: DataSummary) -> bool:
    """Say whether a pass is so dear that only the leader is worth pursuing."""
    return pass_cost(plan, data) >= SETTINGS.costly


@attrs.define(eq=False)
class Work:
    """What is left of one stage of a fit, in the units of the progress bar."""

    left: float = 0.0

    def take(self, fraction: float) -> float:
        """Count a fraction of what is left as done, and return its size."""
        done, self.left = fraction * self.left, (1 - fraction) * self.left
        return done
