"""Jobs on the rows that starts are tried on: all rows, or a subsample of large data."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, Protocol, TypeVar

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.data.rows.source import Rows
from mixframe.data.survey.findings import Survey
from mixframe.data.survey.overview import DataSummary
from mixframe.data.survey.subsample import LARGE, Sampler
from mixframe.em.search.attempt import Attempt
from mixframe.em.search.cost import Work
from mixframe.em.search.plan import Plan
from mixframe.em.search.settings import SETTINGS
from mixframe.em.search.starts import Sample
from mixframe.gaps.observed import n_nodes
from mixframe.mixture.batch import Batch
from mixframe.mixture.finite import Mixture
from mixframe.protocol.stack import Looped


class _Owner(Protocol):
    work: Work


K = TypeVar("K", bound=_Owner)
T = TypeVar("T")

Progress = Callable[[float], object]
"""Is told of work done, in fractions of one fit."""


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
    progress: Progress
    is_brief: bool
    """Whether the jobs are not worth starting processes for."""
    fills_gaps: bool = False

    @classmethod
    def of(cls, plans: Sequence[Plan], rows: Rows, survey: Survey, seed: int, progress: Progress) -> "Workers":
        gathering = _Gathering(rows, survey, max((len(plan.families) for plan in plans), default=1), seed)
        return cls(gathering, progress, is_brief=survey.n_rows > LARGE and len(plans) == 1)

    def filling_gaps(self) -> "Workers":
        """Return workers whose jobs see the rows with their gaps filled in."""
        return attrs.evolve(self, fills_gaps=True)

    @property
    def data(self) -> DataSummary:
        return self._gathering.survey.data

    @property
    def screens(self) -> bool:
        """Whether the jobs' rows only stand in for the data, so that a run must be finished on those."""
        return self._gathering.survey.n_rows > LARGE or self.fills_gaps

    def run(self, jobs: Sequence[Callable[[Sample], T]]) -> Iterable[T]:
        """Run the jobs, and return their results in order."""
        if not jobs:
            return ()
        source = self._gathering
        calls = [partial(_on_sample, job, source.sampler, self.data, self.fills_gaps) for job in jobs]
        return source.rows.run(calls, source.block, self.is_brief)

    def map(self, jobs: Sequence[tuple[K, Callable[[Sample], T]]], fraction: float) -> Iterator[tuple[K, T]]:
        """Run jobs for some searches, and yield each result with its search. They do a fraction of the work left."""
        shares = {owner: owner.work.take(fraction) / count for owner, count in Counter(o for o, _ in jobs).items()}
        for (owner, _), result in zip(jobs, self.run([job for _, job in jobs]), strict=True):
            self.progress(shares[owner])
            yield owner, result

    def batch_size(self, mixture: Mixture, plan: Plan) -> int:
        """Return how many such mixtures are worth stacking. It must not depend on the number of cores."""
        if any(isinstance(stack, Looped) for stack in Batch.of([mixture]).stacks):
            return 1
        # A pass holds about four arrays with a value for each row and component, or one for each column.
        width = 4 if plan.by_column else max(mixture.n_features, 4)
        values = self._gathering.n_rows * len(mixture.components) * width
        return min(max(SETTINGS.batch_values // values, 1), SETTINGS.largest_batch)

    def batches(self, attempts: Sequence[Attempt], plan: Plan) -> list[list[Attempt]]:
        """Split the attempts of one plan that have not ended into even batches, each a job."""
        live = [attempt for attempt in attempts if not attempt.run.ended]
        count = -(-len(live) // self.batch_size(live[0].run.mixture, plan)) if live else 0
        return [live[k::count] for k in range(count)]

    @cached_property
    def _gap_shares(self) -> Array:
        """The share of the rows that have 0, 1, 2… gaps."""
        (weights,) = self.run([_weight_by_gaps])
        return weights / weights.sum()

    def cost_of_gaps(self, attempts: Sequence[Attempt]) -> float:
        """Return about how many times as dear a pass is for integrating the gaps out."""
        mixture = next((attempt.run.mixture for attempt in attempts if not attempt.run.failure), None)
        if mixture is None:
            return 1.0
        return sum(
            share * (n_nodes(mixture.components, k) if k else 1)
            for k, share in enumerate(self._gap_shares.tolist())
            if share
        )

    @property
    def rows_for_each(self) -> float:
        """How many rows of the data each of the jobs' rows stands for."""
        n_rows = self._gathering.survey.n_rows
        return n_rows / SETTINGS.subsample_rows if n_rows > LARGE else 1.0


def _everything(block: Block) -> Block:
    return block


def _weight_by_gaps(sample: Sample) -> np.ndarray:
    return np.bincount(np.isnan(sample.block.X).sum(axis=1), sample.weights)


def _on_sample(job: Callable[[Sample], T], sampler: Sampler | None, data: DataSummary, fills: bool, block: Block) -> T:
    with np.errstate(all="ignore"):
        sample = Sample(block, 1 / sampler.chances(block) if sampler else 1.0, data)
        if fills:
            sample = attrs.evolve(sample, block=attrs.evolve(block, X=np.asfortranarray(sample.X)))
        return job(sample)
