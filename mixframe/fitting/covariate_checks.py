"""Look at the values of covariates: refuse those that no fit can use, and find the units in which they are fitted."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from mixframe.components.linked import BinomialRegression, Linked, LogisticRegression
from mixframe.data.rows.block import Block
from mixframe.data.rows.source import Rows
from mixframe.data.survey.design import Design, raw_terms, terms_of
from mixframe.data.survey.moments import Scatter
from mixframe.data.tables.conversion import joined_columns
from mixframe.data.tables.headings import distinct_values, is_gap
from mixframe.data.tables.schema import Column, Schema
from mixframe.data.tables.stretches import columns_of, each_part
from mixframe.family import Families
from mixframe.fitting.covariates import regressions_in
from mixframe.mixture.finite import Mixture
from mixframe.wrappers.conditional import conditionals

_DEPENDENT = 1e-11
"""A term repeats the earlier ones if they leave less than this share of its variance."""
_GAP = "A covariate can have no gaps or infinite values: drop those rows, or fill them first, as mixframe.Imputer does."


class Size(NamedTuple):
    """Some counts, and the exposures or trials that they belong to."""

    responses: Sequence[int]
    kind: type
    design: Design
    usual: float


def with_units(rows: Rows) -> Schema:
    """Return the rows' schema, with the centre and the scale of each covariate."""
    assert rows.schema is not None
    require_counted_covariates(rows)
    if (sums := rows.reduce(partial(_moments, rows.schema.given, True))) is None:
        return rows.schema  # The survey says that no rows are left.
    given, first = [], 0
    for column in rows.schema.given:
        span = slice(first, first := first + len(terms_of(column)))
        scale = 1.0 if column.levels else float(np.sqrt(sums.scatter[span][0] / sums.weight)) or 1.0
        given.append(attrs.evolve(column, center=tuple(sums.mean[span].tolist()), scale=scale))
    return attrs.evolve(rows.schema, given=tuple(given))


def require_counted_covariates(rows: Rows) -> None:
    """Refuse a gap among the covariates of the rows that count."""
    assert rows.schema is not None
    if faults := rows.reduce(partial(_first_gap, rows.schema.given)):
        raise ValueError(faults[0])


def _first_gap(given: Sequence[Column], block: Block) -> list[str]:
    assert block.given is not None
    rows, slots = np.nonzero(~np.isfinite(block.given))
    found = zip(block.index[rows[:1]], slots.tolist(), strict=False)
    return [f"X has no known value in {given[k].heading}, row {row} (counting from 0). {_GAP}" for row, k in found]


def _moments(columns: Sequence[Column], by_column: bool, block: Block, slots: Sequence[int] = ()) -> Scatter:
    assert block.given is not None
    terms = [
        raw_terms(column, block.given[:, k]) for column, k in zip(columns, slots or range(len(columns)), strict=True)
    ]
    return Scatter.of(by_column, block.with_values(np.concatenate(terms).T))


def require_independent(designs: Iterable[Design], rows: Rows) -> None:
    """Refuse a covariate that is constant, or that the others determine."""
    for design in dict.fromkeys(design for design in designs if design.columns):
        if (sums := rows.reduce(partial(_moments, design.columns, False, slots=design.slots))) is None:
            return
        owners = [column for column in design.columns for _ in terms_of(column)]
        constant = [owners[k] for k in np.flatnonzero(sums.lower == sums.upper)]
        if constant := constant or [column for column in design.columns if len(column.levels) == 1]:
            raise ValueError(
                f"The covariate in {constant[0].heading} is constant. Leave it out: there is an intercept."
            )
        left = sums.scatter / np.sqrt(np.outer(sums.scatter.diagonal(), sums.scatter.diagonal()))
        for k, column in enumerate(owners):
            if left[k, k] < _DEPENDENT:
                others = ", ".join(dict.fromkeys(repr(own.title) for own in owners[:k] if own is not column))
                raise ValueError(
                    f"The covariate in {column.heading} repeats what follows from {others}, so their coefficients "
                    "cannot be told apart. Leave it out."
                )
            left = left - np.outer(left[k], left[k]) / left[k, k]


def sizes_in_families(families: Families, p: int) -> list[Size]:
    found = [(columns, own) for columns, own in regressions_in(families, range(p)) if issubclass(own.component, Linked)]
    return [Size(columns, own.component, own.options["size"], own.options["usual_size"]) for columns, own in found]


def sizes_in(mixture: Mixture) -> list[Size]:
    found = (pair for component in mixture.components for pair in conditionals(component))
    return [Size(columns, type(own), own.size, own.usual_size) for columns, own in found if isinstance(own, Linked)]


def require_sizes(sizes: Iterable[Size], rows: Rows) -> None:
    """Refuse exposures that are not positive, trials that are no counts, and more successes than trials."""
    assert rows.schema is not None
    for size in dict.fromkeys(own._replace(responses=tuple(own.responses)) for own in sizes):
        if size.kind is LogisticRegression:
            for column in (rows.schema.columns[j] for j in size.responses if len(rows.schema.columns[j].levels) != 2):
                raise ValueError(
                    f"Without trials, a binomial response is yes/no, but {column.heading} has {len(column.levels)} "
                    "different values. Name the column of trials, as in Regression('binomial', trials='n')."
                )
        elif faults := rows.reduce(partial(_size_faults, size, rows.schema.columns)):
            raise ValueError(faults[0])


def _size_faults(size: Size, columns: Sequence[Column], block: Block) -> list[str]:
    values, where = np.full(len(block.X), size.usual), ""
    if size.design.columns and block.given is not None:
        values, where = block.given[:, size.design.slots[0]], f" in {size.design.columns[0].heading}"

    def first(is_wrong: np.ndarray) -> list[tuple[int, str]]:
        return [(i, f"Row {block.index[i]} (counting from 0) has") for i in np.flatnonzero(is_wrong)[:1].tolist()]

    if size.kind is not BinomialRegression:
        return [
            f"{row} the exposure {values[i]:g}{where}, which must be positive. Drop such rows."
            for i, row in first(values <= 0)
        ]
    no_counts = first((values < 0) | (values % 1 > 0))
    return [f"{row} {values[i]:g} trials{where}. Trials are whole numbers from 0 up." for i, row in no_counts] + [
        f"{row} {block.X[i, j]:g} successes in {columns[j].heading}, but only {values[i]:g} trials{where}. Correct it, "
        "or if the trials are only the failures, add the successes to them."
        for j in size.responses
        for i, row in first(block.X[:, j] > values)
    ]


def require_covariates(schema: Schema, table: Any) -> None:
    """Refuse a later table in which a covariate has a gap, or a level that the fit never saw."""
    if schema.given:
        for faults in each_part(table, partial(_later_faults, schema.located_in(table).given)):
            if faults:
                raise ValueError(faults[0])


def _later_faults(given: Sequence[Column], part: Any) -> list[str]:
    columns = columns_of(part)
    for column in given:
        numbers = column.encode(columns[column.position], 0)
        if not isinstance(numbers, str) and (is_wrong := ~np.isfinite(numbers)).any():
            values, positions = distinct_values(columns[column.position])
            if not column.levels or is_gap(value := values[positions[is_wrong.argmax()]]):
                return [f"X lacks a finite value in {column.heading}. {_GAP}"]
            return [
                f"X has the level {value!r} in {column.heading}, which the fit never saw, so it has no coefficient. "
                f"Drop those rows, or give them one of {list(column.levels[:10])}."
            ]
    return []


def given_row(schema: Schema | None, values: Mapping[Any, Any]) -> Block:
    """Return one row with these covariates, and with zeros for its responses."""
    if schema is None or not schema.given:
        raise ValueError("The model has no covariates. Its mixture_ is a plain distribution already.")
    slots: dict[Any, int] = {key: k for k, c in enumerate(schema.given) for key in (c.position, c.title)}
    titles = [column.title for column in schema.given]
    found = {slots.get(str(key), slots.get(key)): value for key, value in values.items()}
    if set(found) != set(range(len(titles))):
        raise ValueError(f"given needs one value for each of {titles}, and for nothing else; got {list(values)}.")
    cells = np.full((1, schema.width), None)
    for k, column in enumerate(schema.given):
        if np.ndim(found[k]):
            raise ValueError(f"given takes a single value for {column.heading}. For many rows, use impute or predict.")
        cells[0, column.position] = found[k]
    if faults := _later_faults(schema.given, cells):
        raise ValueError(faults[0].replace("X", "given(...)", 1))
    numbers = [column.encode(cells[:, column.position], 0) for column in schema.given]
    given = joined_columns(numbers, [str(column.heading) for column in schema.given], "Give a number.")
    return Block(np.zeros((1, len(schema.columns))), np.arange(1), given=given)
