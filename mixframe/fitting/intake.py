"""Open a table for the families that will be fitted to it, and later tables for the fitted model."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Names
from mixframe.data.rows.block import Block
from mixframe.data.rows.impossible import warn_caller
from mixframe.data.rows.opening import open_labelled
from mixframe.data.rows.source import Rows
from mixframe.data.tables.decoding import with_types
from mixframe.data.tables.headings import as_table, found_values, headings_of, levels_of, require_order
from mixframe.data.tables.levels import Levels, codes_of, is_own_code, slots_of
from mixframe.data.tables.row_order import is_on_dask
from mixframe.data.tables.schema import Column, Schema, library_of
from mixframe.em.prior import Prior
from mixframe.family import Families, Family, label_of
from mixframe.fitting.binding import Bound, bind_all, bind_to, reads_tables, with_support
from mixframe.fitting.by_name import require_same_order
from mixframe.fitting.covariate_checks import require_independent, require_sizes, sizes_in_families, with_units
from mixframe.fitting.covariates import Covariates, odds_design, regressions_in
from mixframe.fitting.ranges import require_in_range
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import Component
from mixframe.protocol.support import joint_support, levels_by_column, supports_of
from mixframe.table_families import Logit
from mixframe.wrappers.common import independent_parts
from mixframe.wrappers.heaped import HeapedComponent
from mixframe.wrappers.transformed import TransformedComponent


def open_for_fit(
    families: Sequence[Families],
    X: Any,
    labels: Mapping[str, Any],
    sample_weight: Any,
    n_jobs: int | None,
    starts: Sequence[Any] = (),
    proportions: Any = None,
) -> tuple[Rows, dict[str, Any]]:
    """Open X for one mixture, or for the several of a comparison. Plain families take all columns as numbers.

    `starts` are the arguments that may hold a mixture, whose levels then apply.
    """
    if not any(map(reads_tables, families)) and not isinstance(proportions, Logit):
        rows, ordered_labels = open_labelled(X, labels, sample_weight, n_jobs)
        _require_same_order(starts, rows.names)
        return rows, ordered_labels
    table = as_table(X)
    headings = headings_of(table)
    if not headings or (not is_on_dask(table) and not len(table)):
        raise ValueError("X has no rows or no columns.")
    wanted = [Covariates.of(family, proportions, headings) for family in families]
    bounds, covariates = list(map(bind_all, families, wanted)), {c.position: c for own in wanted for c in own.given}
    responses, given = _common_columns(families, bounds), _given_levels(families, starts)
    _require_same_order(starts, tuple(column.title for column in responses) if responses[0].name else None)
    columns = [*responses, *(covariates[position] for position in sorted(covariates))]
    unlisted = [j for j, column in enumerate(columns) if column.role == "category" and j not in given]
    own = [headings[columns[j].position] for j in unlisted]
    levels = given | dict(zip(unlisted, map(levels_of, own, found_values(table, own)), strict=True))
    schema = _with_levels(
        Schema(tuple(responses), len(headings), library_of(table), tuple(columns[len(responses) :])), levels
    )
    schema = with_types(schema, table)
    _require_one_coding(schema, families, bounds)
    for column in (schema.read[j] for j in unlisted if columns[j].ordered):
        require_order(headings[column.position], column.levels)

    opened = partial(open_labelled, table, labels, sample_weight, n_jobs)
    rows, ordered_labels = opened(schema)
    if rows.weights is not None and (weighted := _weighted_levels(schema, unlisted, rows)) != schema:
        rows, ordered_labels = opened(schema := weighted)
    require_in_range([(j, column) for bound in bounds for j, column in enumerate(bound.columns)], rows)
    if given:
        warn_caller(schema.new_levels_note(table))
    return _with_checked_covariates(families, proportions, rows), ordered_labels


def _with_checked_covariates(families: Sequence[Families], proportions: Any, rows: Rows) -> Rows:
    assert rows.schema is not None
    schema = with_units(rows) if rows.schema.given else rows.schema
    rows, designs = attrs.evolve(rows, schema=schema), [odds_design(proportions, schema)]
    for bound in (bind_to(family, proportions, schema).family for family in families if any(regressions_in(family))):
        require_sizes(sizes_in_families(bound, rows.n_features), rows)
        designs += [own.options["design"] for _, own in regressions_in(bound)]
    require_independent(filter(None, designs), rows)
    return rows


def _require_same_order(starts: Sequence[Any], names: Names) -> None:
    for start in starts:
        if isinstance(mixture := start.mixture if isinstance(start, Prior) else start, Mixture):
            require_same_order(mixture, names, "the prior" if isinstance(start, Prior) else "init")


def _common_columns(families: Sequence[Families], bounds: Sequence[Bound]) -> list[Column]:
    """Return the columns that all fits use. Each is a category, or transformed, if any fit takes it so."""
    first = {column.position: column for column in bounds[0].columns}
    for family, bound in zip(families, bounds, strict=True):
        own = {column.position: column for column in bound.columns}
        if odd := sorted(set(first) ^ set(own)):
            user, other = (families[0], family) if odd[0] in first else (family, families[0])
            raise ValueError(
                f"Fits to different columns cannot be ranked: {label_of(user)} uses {(first | own)[odd[0]].heading}, "
                f"and {label_of(other)} does not. Give every family the same columns. With different covariates, "
                "name the responses, as in Columns({'y': Regression(...)})."
            )
    alternatives = zip(*(bound.columns for bound in bounds), strict=True)
    return [
        attrs.evolve(
            max(own, key=lambda c: (c.role == "category", c.ordered, c.transform in ("log", "logit"))),
            heaps=tuple(dict.fromkeys(heaps for column in own for heaps in column.heaps)),
        )
        for own in alternatives
    ]


def _given_levels(families: Sequence[Families], starts: Sequence[Any]) -> dict[int, Levels]:
    """Return the levels of a starting mixture and of known components, which their codes refer to."""
    components = [c for family in families if isinstance(family, tuple) for c in family if not isinstance(c, Family)]
    levels: dict[int, Levels] = {}
    mixtures = [start.mixture if isinstance(start, Prior) else start for start in starts]
    for component in components + [
        c for mixture in mixtures if isinstance(mixture, Mixture) for c in mixture.components
    ]:
        for j, own in levels_by_column(component).items():
            if levels.setdefault(j, own) != own:
                raise ValueError(f"The given components have different levels: {levels[j]} and {own}.")
    return levels


def _with_levels(schema: Schema, levels: Mapping[int, Levels]) -> Schema:
    columns = [
        attrs.evolve(column, levels=levels[j]) if j in levels and column.role == "category" else column
        for j, column in enumerate(schema.read)
    ]
    p = len(schema.columns)
    return attrs.evolve(schema, columns=tuple(columns[:p]), given=tuple(columns[p:]))


def _require_one_coding(schema: Schema, families: Sequence[Families], bounds: Sequence[Bound]) -> None:
    """Only levels that are whole numbers are the same values to a category as to a count or a density."""
    for family, bound in zip(families, bounds, strict=True):
        for column, own in zip(schema.columns, bound.columns, strict=True):
            if own.role != "category" and not all(map(is_own_code, column.levels)):
                raise ValueError(
                    f"A probability cannot be ranked against a density: {label_of(family)} takes {column.heading} for "
                    "numbers, and another family for a category. That needs levels that are whole numbers. To let "
                    "every family take it for a category, wrap each in mixframe.Columns."
                )


def _weighted_levels(schema: Schema, categories: Sequence[int], rows: Rows) -> Schema:
    """Drop the levels that only rows without weight have."""
    if not categories or (counts := rows.reduce(partial(_count_levels, schema, categories))) is None:
        return schema
    levels = {}
    for j in categories:
        own, counts = np.split(counts, [len(schema.read[j].levels)])
        levels[j] = tuple(level for level, count in zip(schema.read[j].levels, own, strict=True) if count)
    return _with_levels(schema, {j: own for j, own in levels.items() if own})


def _count_levels(schema: Schema, categories: Sequence[int], block: Block) -> np.ndarray:
    values = block.all_columns
    columns = [(schema.read[j].levels, values[:, j]) for j in categories]
    return np.concatenate([np.bincount(*slots_of(own, x), minlength=len(codes_of(own))) for own, x in columns])


def own_schema(schema: Schema | None, mixture: Mixture) -> Schema | None:
    """Return how one fitted mixture reads tables. The rows of a comparison had a schema for all of its fits."""
    clusters = [component for component in mixture.components if not component.is_noise]
    if schema is None or not (schema.given or reads_tables(tuple(clusters))):
        return None
    columns, first = [], supports_of(clusters[0])
    for j, (column, kinds) in enumerate(
        zip(schema.columns, zip(*map(_transforms, clusters), strict=True), strict=True)
    ):
        support = first[j] if first[j].levels else joint_support(clusters, j)
        transform = kinds[0] if len(set(kinds)) == 1 else "none"
        columns.append(attrs.evolve(with_support(column, support), transform=transform))
    return attrs.evolve(schema, columns=tuple(columns))


def _transforms(component: Component[Any]) -> list[str]:
    """Return the kind of the first transform of each column."""
    kinds: dict[int, str] = {}
    for columns, part in independent_parts(component):
        own = ["none"] * len(columns)
        part = part.base if isinstance(part, HeapedComponent) else part
        if isinstance(part, TransformedComponent):
            own = [b if a == "none" else a for a, b in zip(part.transform.kinds, _transforms(part.base), strict=True)]
        kinds |= dict(zip(columns, own, strict=True))
    return [kinds[j] for j in range(len(kinds))]


def open_by_schema(
    schema: Schema, X: Any, labels: Mapping[str, Any], sample_weight: Any, n_jobs: int | None
) -> tuple[Rows, dict[str, Any]]:
    """Open a later table for a fitted model, and warn of levels that it does not know."""
    table = as_table(X)
    located = schema.located_in(table)
    rows, ordered_labels = open_labelled(table, labels, sample_weight, n_jobs, schema)
    require_in_range(list(enumerate(located.columns)), rows)
    warn_caller(schema.new_levels_note(table))
    return rows, ordered_labels
