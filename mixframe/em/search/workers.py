"""Jobs on the rows that starts are tried on: all rows, or a subsample of large data."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import attrs
import numpy as np

from mixframe.data.floors import DataSummary
from mixframe.data.rows import Block, Rows
from mixframe.data.subsample import LARGE, Sampler
from mixframe.data.survey import Survey
from mixframe.em.batch import batch_size
from mixframe.em.run import Run
from mixframe.em.search.plan import Plan
from mixframe.em.search.starts import Sample
from mixframe.mixture import Mixture

T = TypeVar("T")

Progress = Callable[[float], object]
"""Is told of work done, in fractions of one fit."""


@attrs.frozen(eq=False)
class Workers:
    rows: Rows
    data: DataSummary
    gathered: Any
    sampler: Sampler | None
    n_rows: int
    """About how many rows were gathered, counting a weight of 2 as two, so that it gives the same batches."""
    brief: bool
    """Whether the jobs are not worth starting processes for."""

    @classmethod
    def gather(cls, plans: Sequence[Plan], rows: Rows, survey: Survey, seed: int) -> "Workers":
        if survey.n_rows <= LARGE:
            n_rows = round(survey.data.total_weight / survey.data.row_weight)
            return cls(rows, survey.data, rows.gather(_everything), None, min(n_rows, LARGE), False)
        sampler = Sampler.design(rows, survey.n_rows, survey.data, max(len(plan.families) for plan in plans), seed)
        return cls(rows, survey.data, rows.gather(sampler), sampler, sampler.size, len(plans) == 1)

    def map(self, jobs: Sequence[Callable[[Sample], T]], progress: Progress, share: float) -> Iterator[T]:
        """Run the jobs through joblib or Dask, and yield their results in order. Their work is `share`."""
        if not jobs:
            return
        for result in self.rows.run(
            [partial(_on_sample, job, self.sampler, self.data) for job in jobs], self.gathered, self.brief
        ):
            progress(share / len(jobs))
            yield result

    def batch_size(self, mixture: Mixture, plan: Plan) -> int:
        # A pass of a family that works column by column holds little for each column.
        return batch_size(
            mixture, max(self.n_rows * 4 // max(mixture.n_features, 4), 1) if plan.by_column else self.n_rows
        )

    def batches(self, runs: Sequence[Run], plan: Plan) -> list[list[Run]]:
        """Split the runs of one plan that have not ended into even batches, each a job."""
        live = [run for run in runs if not run.ended]
        count = -(-len(live) // self.batch_size(live[0].mixture, plan)) if live else 0
        return [live[k::count] for k in range(count)]


def _everything(block: Block) -> Block:
    return block


def _on_sample(job: Callable[[Sample], T], sampler: Sampler | None, data: DataSummary, block: Block) -> T:
    with np.errstate(all="ignore"):
        return job(Sample(block, 1 / sampler.chances(block) if sampler else 1.0, data))
