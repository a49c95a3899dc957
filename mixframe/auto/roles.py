"""What to take each column for, judged by its own values and name."""

import math
import re
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.tables.headings import CATEGORIES, Heading, distinct_values, is_gap, numbers_of

LEFT_OUT = "left out"
ROLES = ("number", "log", "logit", "count", "category", LEFT_OUT)

_FEW_VALUES = 6
"""Numbers with at most this many values are a category, if each has `_ROWS_PER_LEVEL` rows on average."""
_ROWS_PER_LEVEL = 5
_MOST_LEVELS = 50
_FEWEST_VALUES = 10
"""A column that is mostly empty is left out if it has fewer values."""
_ZEROS = 0.05
"""Whole numbers are counts if this share of them are zero. Larger counts are better served as numbers, jointly."""
_CHANCE_TIES = 8
"""Whole numbers that never repeat are an id if chance alone would give this many ties."""
_LOG_GAIN = 0.05
"""The logarithm is tried if it makes a normal law likelier by this much for each row."""

_LOG_VALUES = 15
"""A column with no more values is a scale of some kind, and stays as it is."""

_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|code|zip|zipcode|postcode)$|^id[\W_]|^(index|key|rownames?|unnamed: \d+)$)|[a-z](Id|ID)$"
)
_DATE = re.compile(r"\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?:\d\d)([ T:].*)?")
_NUMBER = re.compile(r"\s*[-+−$€£]?[\d.,]*\d([eE][-+]?\d+)?\s*%?")


class ColumnUse(NamedTuple):
    """What `AutoMixture` did with a column, and why.

    Attributes
    ----------
    role : {"number", "log", "logit", "count", "category", "left out"}
    reason : str
    """

    role: str
    reason: str


@attrs.frozen(eq=False)
class Values:
    """A column of the excerpt. `codes` index `distinct`, with −1 for a gap; `numbers` is None unless it has such."""

    heading: Heading
    distinct: list[Any]
    codes: np.ndarray
    numbers: Array | None
    weights: Array
    fault: str = ""
    """What it holds, if that is neither numbers nor levels."""

    @classmethod
    def of(cls, heading: Heading, column: Any, weights: Array) -> Self:
        if heading.holds not in CATEGORIES:
            numbers = numbers_of(column)
            if isinstance(numbers, str):
                return cls(heading, [], np.full(len(weights), -1), None, weights, numbers.removeprefix("holds "))
            distinct, codes = np.unique(numbers, return_inverse=True)
            codes[np.isnan(numbers)] = -1
            return cls(heading, distinct[~np.isnan(distinct)].tolist(), codes, numbers, weights)
        try:
            found, codes = distinct_values(column)
        except TypeError:
            return cls(heading, [], np.full(len(weights), -1), None, weights, "nested values")
        present = np.array([not is_gap(value) for value in found])
        levels = [value for value, counts in zip(found, present, strict=True) if counts]
        return cls(heading, levels, np.where(present, np.cumsum(present) - 1, -1)[codes], None, weights)

    @property
    def counts(self) -> Array:
        """The weight of each distinct value."""
        present = self.codes >= 0
        return np.bincount(self.codes[present], self.weights[present], len(self.distinct)).astype(float)


def objection(values: Values) -> str | None:
    """Say why a column is of no use to a model, or return None."""
    n_values, n_distinct = float(values.counts.sum()), len(values.distinct)
    if values.fault:
        return values.fault
    if not n_distinct:
        return "empty"
    if n_distinct == 1:
        return "constant"
    if n_values < min(_FEWEST_VALUES, values.weights.sum() / 2):
        return f"nearly empty: {n_values:g} values"
    return _objection_to_levels(values) if values.numbers is None else _objection_to_numbers(values)


def _objection_to_levels(values: Values) -> str | None:
    n_values, n_distinct = float(values.counts.sum()), len(values.distinct)

    def mostly(pattern: re.Pattern[str]) -> bool:
        return sum(isinstance(v, str) and bool(pattern.fullmatch(v)) for v in values.distinct) > 0.8 * n_distinct

    if mostly(_DATE):
        return "dates or times, as text"
    is_few = n_distinct <= 2 or (n_distinct <= _FEW_VALUES and 2 * n_distinct <= n_values)
    if is_few or n_distinct <= min(_MOST_LEVELS, n_values / _ROWS_PER_LEVEL):
        return None
    if mostly(_NUMBER):
        odd = next((v for v in values.distinct if not _NUMBER.fullmatch(str(v))), values.distinct[0])
        return f"numbers that were read as text, such as {str(odd)[:20]!r}: convert them to use them"
    kind = "an id or free text" if n_distinct > n_values / 2 else "too many levels"
    return f"{kind}: {n_distinct} different values in {n_values:g} rows"


def _objection_to_numbers(values: Values) -> str | None:
    x, n_rows = np.array(values.distinct), int(np.count_nonzero(values.codes >= 0))
    if len(x) <= _FEW_VALUES or not np.isfinite(x).all() or (np.rint(x) != x).any():
        return None
    name, is_run = values.heading.name or "", bool((np.diff(x) == 1).all())
    # "townid" numbers the towns, and "lipid" numbers nothing.
    if _ID_NAME.search(name) or (name.lower().endswith("id") and is_run and x[0] in (0, 1)):
        return "an id, by its name"
    if len(x) < max(n_rows, _FEWEST_VALUES):
        return None
    ties_by_chance = len(x) ** 2 / (4 * np.ptp(np.quantile(x, [0.25, 0.75])))
    return "an id: whole numbers that never repeat" if is_run or ties_by_chance > _CHANCE_TIES else None


def role_of(values: Values, least: float, whole: bool) -> ColumnUse:
    """Choose a role. `least` and `whole` describe all the table's rows. "log" is only a proposal."""
    n_distinct, counts = len(values.distinct), values.counts
    if values.numbers is None:
        return ColumnUse("category", f"{n_distinct} level{'s' * (n_distinct != 1)}")
    if not n_distinct or not np.isfinite(values.distinct).all():
        return ColumnUse("number", "numbers")  # The fit names what is wrong with them.
    if n_distinct <= min(_FEW_VALUES, max(counts.sum() / _ROWS_PER_LEVEL, 2)):
        return ColumnUse("category", f"only {n_distinct} different values")
    if whole and least == 0 and values.distinct[:2] == [0, 1] and counts[0] >= _ZEROS * counts.sum():
        return ColumnUse("count", f"whole numbers, {counts[0] / counts.sum():.0%} of them zero")
    if least > 0 and n_distinct > _LOG_VALUES and _gain_from_log(np.array(values.distinct), counts) > _LOG_GAIN:
        return ColumnUse("log", "positive and skewed")
    return ColumnUse("number", "numbers")


def _gain_from_log(x: Array, weights: Array) -> float:
    """Return by how much a log-normal law is likelier than a normal one, for each row."""
    logs = np.log(x / x[-1])
    plain, logged = (float(np.cov(v, aweights=weights, ddof=0)) for v in (x / x[-1], logs))
    return math.log(plain / logged) / 2 - float(np.average(logs, weights=weights)) if plain * logged > 0 else 0.0
