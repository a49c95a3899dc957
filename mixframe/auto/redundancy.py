"""Find the columns that others determine. They add nothing, and the likelihood would rise without end on them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mixframe.auto.census import Values
from mixframe.basics.aliases import Array

_EXACT = 1e-10
"""A column is a sum of others if they leave less than this share of its variance. float32 rounds within it."""
_EVIDENCE = 10
"""A relation must hold in this many rows that could have broken it."""
_MOST_COLUMNS = 200
"""With more columns, only those that repeat another are found."""


def redundancies(
    columns: Sequence[Values], categories: set[int], kept: set[int], dummies: set[int]
) -> dict[int, list[int]]:
    """Return the positions of the columns to leave out, each with those that determine it.

    The later of two goes, but none of `kept`. The `dummies` of a category are meant to add up.
    """
    remaining = sorted(columns, key=lambda column: column.heading.position not in kept)
    sources: dict[int, list[int]] = {}
    for find in (_repeats, _functions, _sums) if len(columns) <= _MOST_COLUMNS else (_repeats,):
        passed_over = {*sources, *(dummies if find is _sums else ())}
        live = {column.heading.position: column for column in remaining if column.heading.position not in passed_over}
        for column, others in find(live, categories):
            # Of columns that determine each other, one must stay.
            positions = [other.heading.position for other in others]
            if column.heading.position not in kept and not any(j in sources for j in positions):
                sources.setdefault(column.heading.position, positions)
    return sources


def still_holds(columns: Sequence[Values], categories: set[int]) -> bool:
    """Say whether the last of these columns is determined by the others, which it was in fewer rows."""
    *others, last = (column.heading.position for column in columns)
    return last in redundancies(columns, categories, set(others), set())


def _repeats(columns: Mapping[int, Values], _: set[int]) -> Iterator[tuple[Values, list[Values]]]:
    """Find numbers that rise or fall in step with others: the same values in other units, or their logarithm."""
    seen: dict[bytes, Values] = {}
    for column in columns.values():
        if column.numbers is None or len(column.codes) < _EVIDENCE:
            continue
        falling = np.where(column.codes < 0, -1, len(column.distinct) - 1 - column.codes)
        earlier = seen.setdefault(min(column.codes.tobytes(), falling.tobytes()), column)
        # Two series that grow over time have the same ranks too, but not the same ties.
        has_ties = np.count_nonzero(column.codes >= 0) - len(column.distinct) >= _EVIDENCE
        if earlier is not column and (has_ties or _lie_on_a_line(earlier, column)):
            yield column, [earlier]


def _lie_on_a_line(first: Values, second: Values) -> bool:
    """Say whether they do as they are, or once either or both are logged."""

    def forms(column: Values) -> list[Array]:
        x = np.array(column.distinct)[column.codes[column.codes >= 0]]
        return [x, np.log(x)] if x.min() > 0 else [x]

    with np.errstate(all="ignore"):
        return any(1 - np.corrcoef(a, b)[0, 1] ** 2 < _EXACT for a in forms(first) for b in forms(second))


def _functions(columns: Mapping[int, Values], categories: set[int]) -> Iterator[tuple[Values, list[Values]]]:
    """Find columns that have one value for each level of a category, and categories that are ranges of a number."""
    for j, column in reversed(list(columns.items())):
        for k, source in columns.items():
            if k == j or not ({j, k} & categories) or (source.codes[column.codes >= 0] < 0).any():
                continue
            present = column.codes >= 0
            if _follows(column.codes[present], source.codes[present], in_ranges=k not in categories):
                yield column, [source]


def _follows(codes: np.ndarray, source: np.ndarray, in_ranges: bool) -> bool:
    value_at = np.full(source.max(initial=0) + 1, -1)
    value_at[source] = codes
    if not len(codes) or (value_at[source] != codes).any():
        return False
    # A column that is nearly constant follows any other by chance.
    unusual = codes != np.bincount(codes).argmax()
    n_unusual = int(np.count_nonzero(unusual))
    if not in_ranges:
        return n_unusual - len(np.unique(source[unusual])) >= _EVIDENCE
    n_changes = int(np.count_nonzero(np.diff(value_at[value_at >= 0])))
    return n_changes < len(np.unique(codes)) and n_unusual >= _EVIDENCE


def _sums(columns: Mapping[int, Values], _: set[int]) -> Iterator[tuple[Values, list[Values]]]:
    """Find numbers that are weighted sums of earlier ones, such as a total, or the last of some indicators."""
    numeric = [
        (c, c.numbers) for c in columns.values() if c.numbers is not None and np.isfinite(c.numbers).mean() > 0.5
    ]
    if len(numeric) < 2:
        return
    X = np.array([numbers for _, numbers in numeric]).T
    X = X[np.isfinite(X).all(axis=1)]
    if len(X) < len(numeric) + _EVIDENCE:
        return
    X = X / np.maximum(np.abs(X).max(axis=0), 1e-300)
    X -= X.mean(axis=0)
    basis: list[int] = []
    for j in np.flatnonzero(np.ptp(X, axis=0)).tolist():
        X[:, j] /= np.linalg.norm(X[:, j])
        slopes = np.linalg.lstsq(X[:, basis], X[:, j])[0]
        if np.sum((X[:, j] - X[:, basis] @ slopes) ** 2) < _EXACT:
            yield numeric[j][0], [numeric[k][0] for k, slope in zip(basis, slopes, strict=True) if abs(slope) > 1e-4]
        else:
            basis.append(j)
