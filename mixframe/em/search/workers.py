"""Jobs on the rows that starts are tried on: all rows, or a subsample of large data."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.floors import DataSummary
from mixframe.data.rows import Block, Rows
from mixframe.data.subsample import LARGE, Sampler
from mixframe.data.survey import Survey
from mixframe.em.batch import Batch
from mixframe.em.run import Run
from mixframe.em.search.plan import Plan
from mixframe.em.search.starts import Sample
from mixframe.mixture import Mixture
from mixframe.protocol.stack import Looped

T = TypeVar("T")

_BATCH_VALUES = 400_000
_LARGEST_BATCH = 32
_DEAR = 5
"""A search fills the gaps in if integrating them out would make a pass this many times as dear."""

Progress = Callable[[float], object]
"""Is told of work done, in fractions of one fit."""


@attrs.frozen(eq=False, slots=False)
class Workers:
    rows: Rows
    data: DataSummary
    gathered: Any
    sampler: Sampler | None
    n_rows: int
    """About how many rows were gathered, counting a weight of 2 as two, so that it gives the same batches."""
    brief: bool
    """Whether the jobs are not worth starting processes for."""
    fills: bool = False
    """Whether jobs see the rows with their gaps filled in."""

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
            [partial(_on_sample, job, self.sampler, self.data, self.fills) for job in jobs], self.gathered, self.brief
        ):
            progress(share / len(jobs))
            yield result

    def batch_size(self, mixture: Mixture, plan: Plan) -> int:
        """Return how many such mixtures are worth stacking. It must not depend on the number of cores."""
        if any(isinstance(stack, Looped) for stack in Batch.of([mixture]).stacks):
            return 1
        width = 4 if plan.by_column else max(mixture.n_features, 4)
        return min(max(_BATCH_VALUES // (self.n_rows * len(mixture.components) * width), 1), _LARGEST_BATCH)

    @property
    def screens(self) -> bool:
        """Whether the rows only stand in for the data, so that a run must be finished on those."""
        return self.sampler is not None or self.fills

    @cached_property
    def _gap_shares(self) -> Array:
        """The share of the rows that have 0, 1, 2… gaps."""
        (weights,) = self.map([_weight_by_gaps], lambda _: None, 0)
        return weights / weights.sum()

    def gaps_are_dear(self, runs: Sequence[Run]) -> bool:
        mixture = next((run.mixture for run in runs if not run.failure), None)
        shares = [(k, share) for k, share in enumerate(self._gap_shares.tolist()) if k and share]
        return mixture is not None and sum(share * mixture._n_nodes(k) for k, share in shares) > _DEAR

    def batches(self, runs: Sequence[Run], plan: Plan) -> list[list[Run]]:
        """Split the runs of one plan that have not ended into even batches, each a job."""
        live = [run for run in runs if not run.ended]
        count = -(-len(live) // self.batch_size(live[0].mixture, plan)) if live else 0
        return [live[k::count] for k in range(count)]


def _everything(block: Block) -> Block:
    return block


def _weight_by_gaps(sample: Sample) -> np.ndarray:
    return np.bincount(np.isnan(sample.block.X).sum(axis=1), sample.weights)


def _on_sample(job: Callable[[Sample], T], sampler: Sampler | None, data: DataSummary, fills: bool, block: Block) -> T:
    with np.errstate(all="ignore"):
        sample = Sample(block, 1 / sampler.chances(block) if sampler else 1.0, data)
        return job(attrs.evolve(sample, block=attrs.evolve(block, X=np.asfortranarray(sample.X))) if fills else sample)
