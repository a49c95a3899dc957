"""Why a column is of no use to a model, and what looks amiss in one."""

import re

import numpy as np

from mixframe.auto.census import NUMBER, Census
from mixframe.data.tables.values import comma_hint

FEW_VALUES = 6
"""Numbers with at most this many values are levels, if each has `ROWS_PER_LEVEL` rows on average."""
ROWS_PER_LEVEL = 5
_MOST_LEVELS = 50
_FEWEST_VALUES = 10
"""A column that is mostly empty is left out if it has fewer values."""
_CHANCE_TIES = 8
"""Whole numbers that never repeat are an id if chance alone would give this many ties."""
_YEARS = (1800, 2100)
CALENDAR = "a calendar"
_CUTS_INTO_SLICES = CALENDAR + " {}, which would cut the table into slices"

_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|code|zip|zipcode|postcode)$|^id[\W_]|^(index|key|rownames?|unnamed: \d+)$)|[a-z](Id|ID)$"
)
_WORD_THAT_ENDS_IN_ID = re.compile(r"(?i)([aou]|val|lip|ac|sol|gr|hybr|hum|rap|cov|morb|grav|(^|[\W_])[bkm])id$")
_DATE = re.compile(r"\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?:\d\d)([ T:].*)?")
_CALENDAR = {"month": 12, "mon": 12, "mnth": 12, "quarter": 4, "qtr": 4, "week": 53, "day": 31}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def objection(column: Census) -> str | None:
    """Say why a column is of no use to a model, or return None."""
    if column.fault:
        return column.fault
    if not column.n_distinct:
        return "empty"
    if column.n_distinct == 1:
        return "constant"
    if column.n_values < min(_FEWEST_VALUES, column.n_rows / 2):
        return f"nearly empty: {column.n_values:g} values"
    return _objection_to_numbers(column) if column.has_numbers else _objection_to_levels(column)


def _objection_to_levels(column: Census) -> str | None:
    n_values, n_distinct = column.n_values, column.n_distinct
    if _share_of(column, _DATE) > 0.8:
        return "dates or times, as text"
    if n_distinct > 2 and all(str(value)[:3].lower() in _MONTHS for value in column.values):
        return _CUTS_INTO_SLICES.format("month")
    is_few = n_distinct <= 2 or (n_distinct <= FEW_VALUES and 2 * n_distinct <= n_values)
    if is_few or n_distinct <= min(_MOST_LEVELS, n_values / ROWS_PER_LEVEL):
        return None
    if _is_numbers_as_text(column):
        return f"numbers that were read as text, such as {_example(column)}: convert them to use them"
    kind = "an id or free text" if n_distinct > n_values / 2 else "too many levels"
    return f"{kind}: {'' if column.is_complete else 'about '}{n_distinct} different values in {n_values:.10g} rows"


def _objection_to_numbers(column: Census) -> str | None:
    if not column.is_whole or not np.isfinite([column.lowest[0], column.most]).all():
        return None
    if unit := _calendar_unit(column):
        return _CUTS_INTO_SLICES.format(unit)
    if column.n_distinct <= FEW_VALUES:
        return None
    name, span = column.heading.name or "", column.most - column.lowest[0] + 1
    is_run = span == column.n_distinct if column.is_complete else abs(span / column.n_distinct - 1) < 0.1
    # "townid" numbers the towns, and "months_paid" numbers nothing.
    ends_in_id = name.lower().endswith("id") and not _WORD_THAT_ENDS_IN_ID.search(name)
    if _ID_NAME.search(name) or (ends_in_id and is_run and column.lowest[0] in (0, 1)):
        return "an id, by its name"
    if column.counts.max() >= 2 or column.n_distinct < _FEWEST_VALUES:
        return None
    ties_by_chance = len(column.values) * column.n_distinct / (4 * np.ptp(np.quantile(column.values, [0.25, 0.75])))
    return "an id: whole numbers that never repeat" if is_run or ties_by_chance > _CHANCE_TIES else None


def _calendar_unit(column: Census) -> str | None:
    """Tell a year, a month or the like by its name and its range. A year of birth is an age, and stays."""
    name, least, most = column.heading.name or "", column.lowest[0], column.most
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower())
    if {"birth", "born", "built"} & set(words):
        return None
    are_years = _YEARS[0] <= least and most <= _YEARS[1]
    if {"year", "yr"} & set(words) and (are_years or (len(words) == 1 and least >= 50 and most <= 99)):
        return "year"
    # Measurements thin out towards their ends, and a run of years does not.
    is_run = column.is_complete and column.n_distinct == most - least + 1
    if are_years and least >= 1900 and is_run and column.counts.min() >= max(column.counts.max() / 3, 2):
        return "year"
    unit = words[-1] if words and not {"per", "a", "last", "n"} & set(words) else ""
    is_named = len(words) == 1 or unit in ("month", "quarter")
    return unit if is_named and unit in _CALENDAR and least >= 1 and most <= _CALENDAR[unit] else None


def _share_of(column: Census, pattern: re.Pattern[str]) -> float:
    """Return the share of the distinct values whose text has a pattern."""
    return sum(bool(pattern.fullmatch(str(value))) for value in column.values) / len(column.values)


def _is_numbers_as_text(column: Census) -> bool:
    return column.heading.holds == "text" and _share_of(column, NUMBER) >= 0.75


def _example(column: Census) -> str:
    return repr(str(column.values[0] if column.marker is None else column.marker)[:20])


def warning_about(column: Census, is_left_out: bool) -> str | None:
    """Say if a column of text looks like data that were misread or mistyped."""
    if column.has_numbers or column.fault or column.n_distinct < 2:
        return None
    is_id = bool(_ID_NAME.search(column.heading.name or "")) or _share_of(column, _DATE) > 0.8
    if _is_numbers_as_text(column) and not is_id and (is_left_out or _is_marker(column.marker)):
        fate = "is left out" if is_left_out else "is taken for a category"
        hint = comma_hint(column.values.tolist()) or " (read the file with that among its na_values, if it marks a gap)"
        return f"X's {column.heading} {fate}, since its numbers were read as text, such as {_example(column)}{hint}."
    spellings: dict[str, list[str]] = {}
    for value in sorted(value for value in column.values if isinstance(value, str) and not is_left_out):
        spellings.setdefault(" ".join(value.casefold().split()), []).append(value)
    if twins := next((own for own in spellings.values() if len(own) > 1), None):
        return (
            f"X's {column.heading} has levels that differ only by case or spaces, such as {twins[0]!r} and "
            f"{twins[1]!r}, and they are kept apart. If they are one level, spell them alike."
        )
    return None


def _is_marker(text: str | None) -> bool:
    """Tell a mark for a gap, such as "?" or "n/a", from a last level such as "5+"."""
    return text is not None and not any(character.isdigit() for character in text)
