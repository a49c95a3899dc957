"""What a fit will cost, from its shape alone, and how much of that is done. No decision depends on the clock."""

import math
from collections.abc import Callable, Sequence

import attrs

from mixframe.data.survey.overview import DataSummary
from mixframe.data.survey.subsample import LARGE, SUBSAMPLE_ROWS
from mixframe.em.search.plan import Plan
from mixframe.family import Family
from mixframe.protocol.base import workload_of

Progress = Callable[[float], object]
"""Is told of work done, in fractions of one fit."""

_SMALL_TABLE = 1000
"""Up to this many rows, the calls of a pass cost more than its arithmetic."""
_SEARCH_PASSES, _LAST_PASSES = 400, 60
"""About how many passes a search makes, counting those that share a stack as fewer, and how many its winner makes."""


def pass_cost(plan: Plan, data: DataSummary) -> float:
    """Return the cost of a pass in a search, where one column of the cheapest component on a small table costs 1.

    It grows only as the root of the number of rows: with more rows, a user expects to wait longer.
    """
    p, n_rows = len(data.center), data.total_weight / data.row_weight
    n_rows = SUBSAMPLE_ROWS if n_rows > LARGE else n_rows
    families = sum(workload_of(f.component, f.options).cost if isinstance(f, Family) else 1.0 for f in plan.families)
    return max(families, 1.0) * p * math.sqrt(max(n_rows / _SMALL_TABLE, 1))


@attrs.define(eq=False)
class Work:
    """What is left of one fit's share of the progress: in its search, and in its last stage."""

    progress: Progress
    searching: float
    finishing: float

    def searched(self, n_jobs: int) -> None:
        """Count one of a round's jobs. The number of rounds is not known, so each takes a fifth of what is left."""
        done = self.searching * (1 - 0.8 ** (1 / n_jobs))
        self.searching -= done
        self.progress(done)

    def iterated(self) -> None:
        """Count one iteration on all rows."""
        done = self.finishing / _LAST_PASSES
        self.progress(self.searching + done)
        self.searching, self.finishing = 0.0, self.finishing - done

    def ended(self) -> None:
        self.progress(self.searching + self.finishing)
        self.searching = self.finishing = 0.0


def shared_out(progress: Progress, costs: Sequence[float], last_costs: Sequence[float]) -> list[Work]:
    """Share the progress of some fits by the costs of a pass in each one's search, and in its last stage."""
    total = _SEARCH_PASSES * sum(costs) + _LAST_PASSES * sum(last_costs)
    return [
        Work(progress, _SEARCH_PASSES * cost * len(costs) / total, _LAST_PASSES * last * len(costs) / total)
        for cost, last in zip(costs, last_costs, strict=True)
    ]
