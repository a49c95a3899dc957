"""Jobs on the rows that starts are tried on: all rows, or a subsample of large data."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import attrs
import numpy as np

from mixframe.data.rows.block import Block
from mixframe.data.rows.source import Rows
from mixframe.data.survey.findings import Survey
from mixframe.data.survey.overview import DataSummary
from mixframe.data.survey.subsample import LARGE, SUBSAMPLE_ROWS, Sampler
from mixframe.em.search.attempt import Attempt
from mixframe.em.search.plan import Plan
from mixframe.em.search.sample import Sample
from mixframe.em.search.settings import SETTINGS
from mixframe.gaps.observed import n_nodes
from mixframe.mixture.batch import Batch
from mixframe.mixture.finite import Mixture
from mixframe.protocol.stack import Looped

T = TypeVar("T")


@attrs.frozen(eq=False, slots=False)
class _Gathering:
    """The rows that jobs work on. They are gathered on first use, since a fit that is continued needs none."""

    rows: Rows
    survey: Survey
    n_components: int
    seed: int

    @cached_property
    def sampler(self) -> Sampler | None:
        n_rows, data = self.survey.n_rows, self.survey.data
        return Sampler.design(self.rows, n_rows, data, self.n_components, self.seed) if n_rows > LARGE else None

    @cached_property
    def block(self) -> Any:
        return self.rows.gather(self.sampler or _everything)

    @property
    def n_rows(self) -> int:
        """About how many rows there are, counting a weight of 2 as two, so that it gives the same batches."""
        data = self.survey.data
        return self.sampler.size if self.sampler else min(round(data.total_weight / data.row_weight), LARGE)


@attrs.frozen(eq=False, slots=False)
class Workers:
    """Runs jobs on a `Sample`, through joblib or Dask."""

    _gathering: _Gathering
    n_plans: int

    @classmethod
    def of(cls, plans: Sequence[Plan], rows: Rows, survey: Survey, seed: int) -> "Workers":
        return cls(_Gathering(rows, survey, max((len(plan.families) for plan in plans), default=1), seed), len(plans))

    @property
    def rows(self) -> Rows:
        return self._gathering.rows

    @property
    def data(self) -> DataSummary:
        return self._gathering.survey.data

    @property
    def rows_for_each(self) -> float:
        """How many rows of the data each of the jobs' rows stands for."""
        n_rows = self._gathering.survey.n_rows
        return n_rows / SUBSAMPLE_ROWS if n_rows > LARGE else 1.0

    def run(self, jobs: Sequence[Callable[[Sample], T]]) -> Iterable[T]:
        """Run the jobs, and return their results in order."""
        if not jobs:
            return ()
        source = self._gathering
        calls = [partial(_on_sample, job, source.sampler, self.data) for job in jobs]
        # One fit's jobs on a subsample are not worth starting processes for.
        return source.rows.run(calls, source.block, brief=self.rows_for_each > 1 and self.n_plans == 1)

    def batch_size(self, mixture: Mixture, plan: Plan) -> int:
        """Return how many such mixtures are worth stacking. It must not depend on the number of cores."""
        if any(isinstance(stack, Looped) for stack in Batch.of([mixture]).stacks):
            return 1
        # A pass holds about four arrays with a value for each row and component, or one for each column.
        width = 4 if plan.by_column else max(mixture.n_features, 4)
        values = self._gathering.n_rows * len(mixture.components) * width
        return min(max(SETTINGS.batch_values // values, 1), SETTINGS.moves_per_round[1] * SETTINGS.patience)

    def batches(self, attempts: Sequence[Attempt], plan: Plan) -> list[list[Attempt]]:
        """Split some attempts of one plan into even batches, each a job."""
        count = -(-len(attempts) // self.batch_size(attempts[0].run.mixture, plan)) if attempts else 0
        return [list(attempts[k::count]) for k in range(count)]

    @cached_property
    def _gap_shares(self) -> dict[int, float]:
        """The share of the rows that have each number of gaps."""
        (weights,) = self.run([_weight_by_gaps])
        return {k: weight / weights.sum() for k, weight in enumerate(weights.tolist()) if weight}

    def cost_of_gaps(self, attempts: Sequence[Attempt]) -> float:
        """Return about how many times as dear a pass is for integrating the gaps out."""
        mixture = next((attempt.run.mixture for attempt in attempts if not attempt.run.failure), None)
        if mixture is None:
            return 1.0
        return sum(share * (n_nodes(mixture.components, k) if k else 1) for k, share in self._gap_shares.items())


def seeing(fills_gaps: bool, job: Callable[[Sample], T], sample: Sample) -> T:
    """Run a job on a sample, with its gaps filled in or as it is."""
    return job(sample.without_gaps if fills_gaps else sample)


def _everything(block: Block) -> Block:
    return block


def _weight_by_gaps(sample: Sample) -> np.ndarray:
    return np.bincount(np.isnan(sample.block.X).sum(axis=1), sample.weights)


def _on_sample(job: Callable[[Sample], T], sampler: Sampler | None, data: DataSummary, block: Block) -> T:
    def sample_of(_: Block) -> Sample:
        # A copy, since a block that held a sample of itself would be freed only by the garbage collector.
        return Sample(attrs.evolve(block), 1 / sampler.chances(block) if sampler else 1.0, data)

    with np.errstate(all="ignore"):
        return job(block.view("sample", sample_of))
