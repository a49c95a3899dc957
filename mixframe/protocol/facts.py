"""What the search and the reports need to know of a family. Each record has a default, so a family may give none."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.survey.floors import Contact


class Workload(NamedTuple):
    """What a fit with some options will cost."""

    by_column: bool = False
    """Whether it needs no p × p matrix."""
    cost: float = 1.0
    """That of one column in a search, as a multiple of the cheapest family's."""


class Footing(NamedTuple):
    """How firmly its rows hold a fitted component."""

    ample_rows: int
    """With at least this many rows, a very narrow component is taken to be real and not a fluke."""
    by_column: bool = False
    """Whether it holds no p × p matrix."""
    creeps: Callable[[], bool] = bool
    """Says whether EM moves so slowly from here that a few small gains do not show convergence."""
    contacts: Callable[[], list[Contact]] = list
    """Finds the directions in which it rests on the floor."""
    bundles: tuple[tuple[int, ...], ...] = ()
    """Groups of columns of categories whose values make sense only together."""


class Law(NamedTuple):
    """A component's moments, computed on demand. One that does not exist raises a `ValueError`, or is NaN by column."""

    mean: Callable[[], Array]
    variances: Callable[[], Array]
    """Gives the diagonal of the covariance, without forming the matrix."""
    covariance: Callable[[], Array]
    is_sampled: bool = False
    """Whether the moments are estimated from draws."""
    is_normal: bool = False
    level_shares: Callable[[], dict[int, Array]] = dict
    """Gives the probabilities of the levels, for each column that has such."""
    heap_shares: Callable[[], dict[int, Array]] = dict
    """The same for the columns that have heaps."""
    characteristic: Callable[[Sequence[int], Array], np.ndarray | None] = lambda columns, t: None
    """Gives E exp(i t'(x − mean)) over some columns for each row of t, or None if that is not known."""


class Estimates(NamedTuple):
    """A component's fitted parameters, by name."""

    values: dict[str, Array]
    on_bound: Callable[[], dict[str, Any]] = dict
    """Marks, for some of the names, the entries that a bound of the family holds back."""


def usual_ample_rows(n_features: int) -> int:
    return max(10, 2 * n_features + 2)


def law_of_draws(draw: Callable[[], Array]) -> Law:
    return Law(
        lambda: draw().mean(axis=0),
        lambda: draw().var(axis=0, ddof=1),
        lambda: np.atleast_2d(np.cov(draw().T)),
        is_sampled=True,
    )
