"""The step to which each column was recorded."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array, Names
from mixframe.data.rows.block import Block
from mixframe.data.rows.source import Rows
from mixframe.data.survey.subsample import LARGE, thin
from mixframe.data.tables.levels import on_heaps

_SAMPLED_ROWS = 10_000
_FEW = 0.1
"""Up to this share of the weight may be on unrounded values without casting doubt on a lattice."""
_HEAP_ROWS = 10
_HEAP_SHARE = 0.02
"""A value is a heap if it has so many rows, which could take a component, and this share of them."""


def checked_resolution(resolution: Any, p: int, names: Names) -> Array:
    """Return a step for each column, with NaN where it is to be found from the data."""
    if hasattr(resolution, "to_dict") and names and set(map(str, resolution.to_dict())) <= set(names):
        resolution = resolution.to_dict()
    if isinstance(resolution, Mapping):
        given = {str(name): step for name, step in resolution.items()}
        if unknown := sorted(set(given) - set(names or ())):
            raise ValueError(f"resolution names the column {unknown[0]!r}, which X does not have.")
        resolution = [given.get(name, "auto") for name in names] if names else "auto"
    entries = np.array(resolution, dtype=object)
    if entries.shape not in ((), (p,)):
        raise ValueError(f"resolution must be one step, or one for each of the {p} columns; got shape {entries.shape}.")
    return np.broadcast_to([_step(entry) for entry in entries.ravel()], p)


def _step(entry: Any) -> float:
    if isinstance(entry, str) and entry.lower() == "auto":
        return np.nan
    if isinstance(entry, bool) or not isinstance(entry, int | float | np.number) or not 0 <= entry < 1e140:
        raise ValueError(f'resolution must hold "auto" or finite steps that are not negative; got {entry!r}.')
    return float(entry)


def find_resolution(rows: Rows, n_rows: int, row_weight: float, given: Array | None) -> Array:
    """Fill in the steps that were not given. On large data a fixed sample of the rows serves."""
    if given is not None and not np.isnan(given).any():
        return given
    sample = rows.gather(partial(thin, 1.0 if n_rows <= LARGE else _SAMPLED_ROWS / n_rows, 0))
    heaps = {j: column.heaps[0] for j, column in enumerate(rows.schema.columns if rows.schema else ()) if column.heaps}
    (found,) = rows.run([partial(_steps, row_weight, heaps)], sample)
    return found if given is None else np.where(np.isnan(given), found, given)


def _steps(row_weight: float, heaps: dict[int, tuple[float, ...]], block: Block) -> Array:
    """Heaps that have shares of their own say nothing of the step."""
    counts = block.dense_weights / row_weight
    steps, plain = np.zeros(block.X.shape[1]), np.zeros(block.X.shape[1], dtype=bool)
    if len(counts) > 1 and counts.max() < 2 - 1e-9:
        # Columns without any tie are the many of a wide table, and need no loop.
        values = np.sort(block.X.T)
        steps = np.diff(values).min(axis=1)
        plain = steps > 2e-11 * np.maximum(-values[:, 0], values[:, -1])
    for j in np.flatnonzero(~plain).tolist():
        x = block.X[:, j]
        steps[j] = column_step(np.where(on_heaps(x, heaps.get(j, ())), np.nan, x), counts)
    return steps


def column_step(values: Array, counts: Array) -> float:
    """Return the step of values that each stand for `counts` rows, or 0 if they do not vary.

    If values that repeat hold half of the weight, it is the lower quartile of the gaps between
    them. Otherwise it is the least gap, or the gap beside a heap.
    """
    order = np.argsort(values)[: np.count_nonzero(values == values)]
    values, counts = values[order], counts[order]
    gaps = values[1:] - values[:-1]
    if not gaps.any():
        return 0.0
    distinct = values[1:][gaps > 0]
    typical = (distinct[3 * len(distinct) // 4] - distinct[len(distinct) // 4]) or distinct[-1] - values[0]
    # Gaps at the level of float rounding are ties.
    real = gaps > np.maximum(4 * np.spacing(np.abs(values[1:])), 1e-11 * min(typical, np.median(np.abs(distinct))))
    if not real.any():
        return 0.0
    firsts = np.flatnonzero(np.concatenate([[True], real]))
    weights = np.add.reduceat(counts, firsts)
    repeats = (weights > 2 - 1e-9) | (np.diff(firsts, append=len(values)) > 1)
    held = weights[repeats].sum()
    if held < (1 - _FEW) * weights.sum():
        # Heaps at the two ends of many unrounded values are clipping, and say nothing of a lattice.
        held = weights[1:-1][repeats[1:-1]].sum()
    if held < weights.sum() / 2 or np.count_nonzero(repeats) < 2:
        return max(float(gaps[real].min()), _step_beside_heap(values[firsts], weights))
    steps = np.sort(np.diff(values[firsts[repeats]]))
    return float(steps[(len(steps) - 1) // 4])


def _step_beside_heap(values: Array, weights: Array) -> float:
    """Return the gap beside a value that many rows share, as zero in a ratio of counts, or 0 if there is none.

    The step is that gap at the heap, however fine it is elsewhere. There is no such gap if the other
    values come right up to the heap, and a heap that lies far from them all is a cluster of its own.
    So that the step blurs no other cluster, it is at most half of any span that holds a fifth of them.
    """
    heap = int(weights.argmax())
    others, masses = np.delete(values, heap), np.delete(weights, heap)
    if weights[heap] < max(_HEAP_ROWS, _HEAP_SHARE * weights.sum()) or len(others) < _HEAP_ROWS:
        return 0.0
    gap, *_, fifth_nearest = np.sort(np.abs(others - values[heap]))[:5].tolist()
    spread = np.sqrt(np.cov(others, aweights=masses, bias=True))
    if not fifth_nearest - gap < gap < spread / 2:
        return 0.0
    totals = np.cumsum(masses)
    ends = np.searchsorted(totals, totals + totals[-1] / 5)
    inside = ends < len(others)
    return float(min(gap, (others[ends[inside]] - others[inside]).min(initial=np.inf) / 2))
