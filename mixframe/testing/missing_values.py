"""The check of a family on rows with gaps."""

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.data.tables.levels import on_heaps
from mixframe.mixture.batch import Batch
from mixframe.mixture.finite import Mixture
from mixframe.protocol.support import Support
from mixframe.testing.subject import Subject, require

_ROWS = 8
_TOLERANCE = 0.01


def gaps_are_integrated_out(subject: Subject) -> None:
    """Hide a column of some rows, and compare their density with a sum over a fine grid of that column."""
    p, mixture = subject.X.shape[1], Mixture([1], [subject.component])
    if p == 1:
        return
    rows = subject.X[subject.rng(20).choice(len(subject.X), _ROWS)]
    for j in (0, p - 1):
        support = subject.supports[j]
        values, widths = _cells(subject.X[:, j], support)
        is_beside = ~on_heaps(values, support.heaps)
        values, widths = np.r_[values[is_beside], support.heaps], np.r_[widths[is_beside], np.ones(len(support.heaps))]
        points, hidden = np.repeat(rows, len(values), axis=0), rows.copy()
        points[:, j], hidden[:, j] = np.tile(values, _ROWS), np.nan
        with np.errstate(all="ignore"):
            logs = np.nan_to_num(mixture.log_density(points), nan=-np.inf).reshape(_ROWS, -1)
            expected = np.logaddexp.reduce(logs + np.log(widths), axis=1)
            error = np.abs(mixture.log_density(hidden) - expected).mean()
        require(
            error < _TOLERANCE,
            f"with column {j} missing, the log-density is off by {error:.2g}. Check `marginal` if the family has one. "
            "If not, its density may have a hard edge that `column_support` should declare, or several narrow peaks.",
        )
    gappy = subject.X.copy(order="F")
    gappy[::5, 0] = gappy[1::5, -1] = np.nan
    batch = Batch.of([mixture])
    with np.errstate(all="ignore"):
        joint, summarize = batch.evaluate(Block(gappy, np.arange(len(gappy))))
        (updated,) = batch.stacks[0].m_step(summarize(np.ones_like(joint))[0], np.zeros(1)).components(0)
        require(
            np.isfinite(updated.log_density(subject.X)).any(),
            "an update from rows with gaps has no density. Their completions lie far into the tails, with small "
            "weights: e_step_stats must stay finite there.",
        )


def _cells(column: Array, support: Support) -> tuple[Array, Array]:
    """Return the middles and widths of cells that cover a column's support, and are narrow where its values lie."""
    low, high = (support.lower, support.upper) if support.periodic else (column.min(), column.max())
    steps = (high - low + support.discrete) * np.geomspace(1e-3, 1e4, 400)
    edges = [np.linspace(low, high, 1500), low - steps, high + steps]
    edges += [
        bound + (end - bound) * np.geomspace(1e-12, 1, 200)
        for bound, end in ((support.lower, low), (support.upper, high))
        if np.isfinite(bound)
    ]
    inside = np.clip(np.concatenate(edges), support.lower, support.upper + support.discrete)
    if support.discrete:
        ends = np.unique(np.floor(inside))
        return np.floor((ends[:-1] + ends[1:] - 1) / 2), np.diff(ends)
    ends = np.unique(inside)
    return (ends[:-1] + ends[1:]) / 2, np.diff(ends)
