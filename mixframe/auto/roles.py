"""What to take each column for, judged by its own values."""

import math
from typing import NamedTuple

import numpy as np

from mixframe.auto.census import Census, Values
from mixframe.auto.objections import FEW_VALUES, ROWS_PER_LEVEL
from mixframe.basics.aliases import Array
from mixframe.data.survey.resolution import column_step
from mixframe.data.tables.levels import is_own_code

LEFT_OUT = "left out"
ROLES = ("number", "log", "logit", "count", "heaped", "ordinal", "category", LEFT_OUT)
MEASURED = ("number", "log", "logit")
ASKED = "as asked"

_MOST_RATINGS = 11
"""Numbers with at most this many values are ordered levels."""
_ZEROS = 0.05
"""Whole numbers are counts if this share of them are zero. Larger counts are better served as numbers, jointly."""
_LOG_GAIN = 0.05
"""The logarithm is tried if it makes a normal law likelier by this much for each row."""
_LOG_VALUES = 15
"""A column with no more values is a scale of some kind, and stays as it is."""
_HEAPS = ((0.1, 2.5), (0.05, 5.0))
"""A heap has one of these shares of the rows, and is then that many times as common as its surroundings."""
_FURTHER_HEAPS = ((0.025, 10.0),)
"""Beside a heap, smaller ones count too. The components would move on to them."""
_HEAP_PRICE = 5
"""A heap can draw a cluster if it gains this times log n in likelihood: what BIC asks for ten more parameters."""
_MOST_HEAPS = 12
_MOSTLY_HEAPED = 0.75
"""Beyond this share, too few rows are left to show how a column goes with the others."""


class ColumnUse(NamedTuple):
    """What `AutoMixture` did with a column, and why.

    Attributes
    ----------
    role : {"number", "log", "logit", "count", "heaped", "ordinal", "category", "left out"}
    reason : str
    """

    role: str
    reason: str


class Decision(NamedTuple):
    """How a column is modelled. `scale` is its role, or for a heaped column that of the values beside its heaps."""

    scale: str
    reason: str
    heaps: tuple[float, ...] = ()
    group: int | None = None
    """The position of the first of the columns that make a factor with it, if it has one apart from its role's."""
    is_proposal: bool = False
    """Whether the logarithm is yet to be put to the test."""

    @property
    def use(self) -> ColumnUse:
        return ColumnUse("heaped" if self.heaps else self.scale, self.reason)


def decide(column: Census, excerpt: Values) -> Decision:
    n_distinct = column.n_distinct
    if not column.has_numbers:
        is_rating = column.heading.holds == "ordered" and n_distinct > 2 and not any(map(is_own_code, column.values))
        return Decision(
            "ordinal" if is_rating else "category",
            f"{n_distinct} {'ordered ' * is_rating}level{'s' * (n_distinct != 1)}",
        )
    if not n_distinct or not np.isfinite([column.lowest[0], column.most]).all():
        return Decision("number", "numbers")  # The fit names what is wrong with them.
    if n_distinct <= min(_MOST_RATINGS, max(column.n_values / ROWS_PER_LEVEL, 2)):
        least, most = column.lowest[0], column.most
        if n_distinct > FEW_VALUES or (n_distinct > 2 and column.is_whole and most - least < _MOST_RATINGS):
            return Decision("ordinal", f"{n_distinct} ordered values, from {least:g} to {most:g}")
        return Decision("category", f"only {n_distinct} different values")
    values, counts = _frequencies(column, excerpt)
    return _of_numbers(column, values, counts, _heaps_among(values, counts))


def asked_for(role: str, column: Census, excerpt: Values) -> Decision:
    """A column that is said to be heaped has the heaps that it shows, or else one at its commonest value."""
    if role != "heaped":
        return Decision(role, ASKED)
    if not column.has_numbers or column.fault or column.n_distinct < 3:
        raise ValueError(f"X's {column.heading} cannot be heaped: that needs numbers with at least 3 different values.")
    values, counts = _frequencies(column, excerpt)
    decision = _of_numbers(column, values, counts, _heaps_among(values, counts) or [int(counts.argmax())])
    return decision._replace(reason=f"{ASKED}: {decision.reason}")


def _frequencies(column: Census, excerpt: Values) -> tuple[Array, Array]:
    """Return rising values and their weights: those of the whole column, or of the excerpt if there are too many."""
    if not column.is_complete and excerpt.distinct:
        return np.array(excerpt.distinct), excerpt.counts
    order = np.argsort(column.values)
    return column.values[order], column.counts[order]


def _heaps_among(values: Array, counts: Array) -> list[int]:
    """Return the places of the values that have far more rows than a step has between the two values on each side."""
    heaps: list[int] = []
    total, step = counts.sum(), column_step(values, counts)
    for k in np.argsort(-counts, kind="stable")[: min(_MOST_HEAPS, len(values) // 2)].tolist():
        others = np.delete(np.arange(len(values)), [*heaps, k])
        beside = np.r_[others[others < k][-2:], others[others > k][:2]]
        expected = counts[beside].sum() / max(np.ptp(values[np.r_[beside, k]]) / (step or np.inf), len(beside))
        kinds = _HEAPS + _FURTHER_HEAPS * bool(heaps)
        stands_out = any(counts[k] >= max(share * total, times * expected) for share, times in kinds)
        gain = counts[k] * math.log(counts[k] / expected) - counts[k] + expected
        if stands_out and gain > _HEAP_PRICE * math.log(total):
            heaps.append(k)
    return sorted(heaps)


def _of_numbers(column: Census, values: Array, counts: Array, places: list[int]) -> Decision:
    heaps, shares = tuple(values[places].tolist()), counts / counts.sum()
    of_heaps = " and ".join(f"{shares[k]:.1%} at {values[k]:g}".replace(".0%", "%") for k in places)
    of_heaps = f"{shares[places].sum():.0%} at {len(places)} values" if len(places) > 3 else of_heaps
    if column.is_whole and column.lowest[:2].tolist() == [0, 1] and shares[0] >= _ZEROS and values[0] == 0:
        return Decision(
            "count", f"counts with {of_heaps}" if heaps else f"whole numbers, {shares[0]:.0%} of them zero", heaps
        )

    rest, weights = np.delete(values, places), np.delete(counts, places)
    is_positive = np.setdiff1d(column.lowest, heaps).min(initial=np.inf) > 0
    is_skewed = is_positive and len(rest) > _LOG_VALUES and _gain_from_log(rest, weights) > _LOG_GAIN
    group = column.heading.position if shares[places].sum() > _MOSTLY_HEAPED else None
    if is_skewed:
        reason = f"{of_heaps}; the rest logged" if heaps else "positive and skewed"
        return Decision("log", reason, heaps, group, is_proposal=group is None)
    return Decision("number", of_heaps or "numbers", heaps, group)


def _gain_from_log(x: Array, weights: Array) -> float:
    """Return by how much a log-normal law is likelier than a normal one, for each row."""
    logs = np.log(x / x[-1])
    plain, logged = (float(np.cov(v, aweights=weights, ddof=0)) for v in (x / x[-1], logs))
    return math.log(plain / logged) / 2 - float(np.average(logs, weights=weights)) if plain * logged > 0 else 0.0
