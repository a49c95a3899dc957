"""`describe`, and the report that it returns."""

import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.rows.threads import one_native_thread
from mixframe.data.survey.subsample import sample_of
from mixframe.data.tables.headings import as_table
from mixframe.description.grouping import Clustering
from mixframe.description.importance import by_importance, importance_of, rows_for_importance
from mixframe.description.lines import member_line, outside_lines
from mixframe.description.members import Members
from mixframe.description.outside import Relation, correcting_weights, outside_columns, outside_frame, relation_of
from mixframe.description.residuals import Residual, residuals_of
from mixframe.description.totals import Totals
from mixframe.description.traits import traits_of
from mixframe.reports.layout import Report, Table, pandas_for, shortened

_SAMPLE = 20_000
"""Of more rows than this, a sample gives the medians and the residuals."""
_MOST_PAIRED = 100
"""Residuals are found among this many of the columns that matter most."""
_MOST_CLUSTERS, _MOST_WITH_SPREADS = 8, 4
_MOST_COLUMNS, _MOST_OUTSIDE, _MOST_NAMED = 10, 6, 3
_LARGE_RESIDUAL = 4
_WIDTH = 110


def describe(model: Any, X: Any, sample_weight: Any = None) -> "Description":
    """Say what the clusters are: who is in them, which columns make them, and how they relate to other columns.

    Parameters
    ----------
    model : fitted AutoMixture, MixtureModel or MixtureClassifier, MergedModel or Mixture
    X : table
        The model's columns, and any others that the clusters are to be related to.
    sample_weight : array-like of shape (n,), optional
        A weight counts rows.

    Returns
    -------
    Description
    """
    clustering, table = Clustering.of(model), as_table(X)
    outside, passed_over = outside_columns(table, clustering.schema_in(table), sample_weight)
    rows = clustering.open(table, sample_weight, outside)
    assert rows.schema is not None
    traits = traits_of(rows.schema, clustering.mixture)
    n_used = len(traits) - len(outside)
    with one_native_thread():
        totals = rows.reduce(partial(Totals.of, clustering.probabilities, traits))
        if totals is None or not totals.sizes.any():
            raise ValueError("No row of X has both a weight above zero and values that the model can give.")
        sample = sample_of(rows, _SAMPLE)
        shares = clustering.probabilities(sample)
        sample, labels = sample.select(shares.any(axis=1)), shares.argmax(axis=1)[shares.any(axis=1)]
        importance, weights = importance_of(clustering, sample), correcting_weights(totals)
        relations = [relation_of(traits[j], j, totals, weights) for j in range(n_used, len(traits))]
        residuals = residuals_of(clustering.mixture, traits, sample, by_importance(importance)[:_MOST_PAIRED])
    notes = _sample_notes(len(rows.X), len(sample.X), len(importance))
    if passed_over:
        notes.append(f"Passed over, as ids, free text or the like: {_listed(passed_over)}.")
    if relations and weights is None:
        notes.append("The clusters overlap too much to be related to other columns.")
    return Description(
        totals.relative_entropy,
        totals.classification,
        clustering.labels,
        [
            "noise" if group < 0 else str(label)
            for group, label in zip(clustering.order, clustering.labels, strict=True)
        ],
        Members.of(traits[:n_used], totals, sample, labels),
        importance,
        relations,
        residuals,
        notes,
    )


def _sample_notes(n_rows: int, n_sampled: int, p: int) -> list[str]:
    if n_rows > _SAMPLE:
        return [
            f"The medians, the residuals and the columns' importance come from samples of at most {n_sampled:,} rows."
        ]
    return [f"The columns' importance comes from a sample of at most {rows_for_importance(p):,} rows."] * (
        n_sampled > rows_for_importance(p)
    )


@attrs.frozen(repr=False, eq=False)
class Description(Report):
    """What `describe` found. It prints as a report of about one screen, and its pandas frames hold all the figures.

    Attributes
    ----------
    relative_entropy : float
        1 if every label is certain, and 0 if each is a guess.
    classification : ndarray of shape (G, G)
        In row g, the probability of each label for a row that is from cluster g. Noise comes last.
    """

    relative_entropy: float
    classification: Array
    _labels: list[Any]
    _titles: list[str]
    _members: Members
    _importance: Array
    _relations: list[Relation]
    _residuals: list[Residual]
    _notes: list[str]

    @property
    def profiles(self) -> Any:
        """The figures of each cluster's own rows, and in the row "all" those of the whole table.

        Its columns are "size", "weight", and the blocks "mean", "median", "sd" and "share".
        """
        return self._members.frame(self._labels)

    @property
    def importance(self) -> Any:
        """By column, best first: the share of the doubt about a row's cluster that it removes.

        That is "alone" if it is the only column seen, and "unique" if all the others are seen already.
        """
        order, pandas = by_importance(self._importance), pandas_for("importance")
        index = pandas.Index([self._members.traits[j].title for j in order], name="column")
        return pandas.DataFrame(self._importance[order], index, ["alone", "unique"])

    @property
    def outside(self) -> Any:
        """For columns that the model does not use: means or shares by cluster, corrected for wrong labels.

        Its columns are "column", "level" (None for a number), "cluster", "estimate", "error", and the "p_value" of
        a test that the column is alike in all clusters.
        """
        return outside_frame(self._relations, self._labels)

    @property
    def residuals(self) -> Any:
        """For pairs of columns that the model takes as independent within a cluster, how far they are from that.

        Its columns are "first", "second" and "residual", which is χ² over its degrees of freedom, largest first.
        """
        traits = self._members.traits
        records = [(traits[own.first].title, traits[own.second].title, own.value) for own in self._residuals]
        return pandas_for("residuals").DataFrame(records, columns=["first", "second", "residual"])

    def _parts(self) -> list[str | Table]:
        sizes = self._members.sizes
        shown = sorted(np.argsort(-sizes[:-1], kind="stable")[:_MOST_CLUSTERS].tolist())
        lines = [
            [
                shortened(title),
                f"{sizes[k]:,.{0 if sizes[-1] >= 20 else 3}f}",
                f"{sizes[k] / sizes[-1]:.0%}",
                self._marks(k),
            ]
            for k, title in enumerate(self._titles)
        ]
        notes = [f"The tables show the {len(shown)} largest clusters."] * (len(shown) < len(lines))
        notes = [*self._residual_notes(), *self._notes, *notes]
        return [
            Table(["cluster", "rows", "share", "set apart by"], lines, "<>><"),
            *self._column_parts(shown),
            *self._label_parts(shown),
            *self._outside_parts(shown),
            *["\n".join(textwrap.fill(note, _WIDTH) for note in notes)] * bool(notes),
        ]

    def _marks(self, k: int) -> str:
        marks = self._members.marks(k)
        while len(", ".join(marks)) > _WIDTH - 24 and len(marks) > 1:
            marks.pop()
        return ", ".join(marks) or ("no single column" if self._members.sizes[k] and len(self._titles) > 1 else "")

    def _header(self, shown: Sequence[int]) -> list[str]:
        return [shortened(self._titles[k], 12) for k in shown]

    def _column_parts(self, shown: Sequence[int]) -> list[str | Table]:
        order, lines = by_importance(self._importance), []
        for j in order[:_MOST_COLUMNS]:
            title, *cells = member_line(self._members, j, [*shown, -1], len(shown) <= _MOST_WITH_SPREADS)
            lines.append([title, *(f"{share:.2f}" for share in self._importance[j]), *cells])
        which = (
            "The columns" if len(lines) == len(order) else f"The {len(lines)} of {len(order)} columns that matter most"
        )
        figures = "mean (sd)" if len(shown) <= _MOST_WITH_SPREADS else "mean"
        return [
            f"{which}: how much of the doubt about a row's cluster each removes, alone and\n"
            f"beyond the others; and the members' {figures} or share.",
            Table(["column", "alone", "unique", *self._header(shown), "all"], lines, "<" + ">" * (len(shown) + 3)),
        ]

    def _label_parts(self, shown: Sequence[int]) -> list[str | Table]:
        if len(self._titles) == 1:
            return []
        table = np.nan_to_num(self.classification)
        lines = [[shortened(self._titles[g]), *(f"{table[g, h]:.0%}" for h in shown)] for g in shown]
        return [
            f"The relative entropy is {self.relative_entropy:.2f}, where 1 means that every label is certain.",
            Table(
                [
                    "from cluster",
                    *(f"labelled {title}" if h == 0 else title for h, title in enumerate(self._header(shown))),
                ],
                lines,
                "<" + ">" * len(shown),
            ),
        ]

    def _outside_parts(self, shown: Sequence[int]) -> list[str | Table]:
        known = sorted(
            (own for own in self._relations if np.isfinite(own.estimates).any()), key=lambda own: own.p_value
        )
        if not known:
            return []
        with_errors = len(shown) <= _MOST_WITH_SPREADS + 2
        lines = [line for own in known[:_MOST_OUTSIDE] for line in outside_lines(own, shown, with_errors)]
        which = (
            "Columns" if len(known) <= _MOST_OUTSIDE else f"The {_MOST_OUTSIDE} most related of {len(known)} columns"
        )
        errors = " ± its error" * with_errors
        return [
            f"{which} that the model does not use: the mean or share{errors}, corrected for wrong labels.",
            Table(["column", *self._header(shown), "p"], lines, "<" + ">" * (len(shown) + 1)),
        ]

    def _residual_notes(self) -> list[str]:
        traits, bar = self._members.traits, 0.05 / max(len(self._residuals), 1)
        pairs = [
            f"{shortened(traits[own.first].title)} with {shortened(traits[own.second].title)} ({own.value:.1f})"
            for own in self._residuals
            if own.value > _LARGE_RESIDUAL and own.p_value < bar
        ]
        if not pairs:
            return ["Within the clusters, no columns clearly go together that the model takes as independent."] * bool(
                self._residuals
            )
        more = f", and {len(pairs) - _MOST_NAMED} more pairs" * (len(pairs) > _MOST_NAMED)
        return [
            f"Still together within the clusters (χ² per degree of freedom): {', '.join(pairs[:_MOST_NAMED])}{more}."
        ]


def _listed(titles: Sequence[str]) -> str:
    return ", ".join(map(shortened, titles[:6])) + f" and {len(titles) - 6} more" * (len(titles) > 6)
