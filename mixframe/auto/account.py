"""What AutoMixture chose, and why, as an analyst reads it."""

import math
import re
import textwrap
from collections.abc import Mapping
from typing import Self

import attrs
import numpy as np

from mixframe.auto.roles import ColumnUse
from mixframe.basics.aliases import Array, Labels
from mixframe.comparison.result import Candidate, Comparison
from mixframe.estimator import MixtureModel
from mixframe.family import Family
from mixframe.mixture.finite import Mixture
from mixframe.mixture.linkage import FEWEST_TO_LINK, links_of, n_linked_clusters
from mixframe.reports.cross_table import fit_line
from mixframe.reports.diagnostics import set_aside_notes
from mixframe.reports.layout import Summary, Table
from mixframe.reports.parameters import component_titles
from mixframe.reports.summary import cluster_parts, component_notes

_MOST_COLUMNS = 40
_WIDTH = 110
_AGREEMENT = 0.7
"""Labels with a lower adjusted Rand index than this tell another story."""
_TEXT = r"""(?P<text>'(\\.|[^'\\])*'|"(\\.|[^"\\])*")"""
_NAME_OR_TEXT = re.compile(rf"{_TEXT}|\b(Family|Columns|Transformed|Heaped)\(")
_SPACE_OR_TEXT = re.compile(rf"{_TEXT}|, ")


@attrs.frozen
class Final:
    """What a summary says of a comparison. A file keeps this, and not the fits."""

    n_fits: int
    total_weight: float
    finalists: tuple[tuple[str, int, float, float], ...] = attrs.field(validator=attrs.validators.min_len(1))
    """Each one's family, size, distance behind the first, and the standard error of that."""
    notes: tuple[str, ...]

    @classmethod
    def of(cls, comparison: Comparison, weights: Array | None) -> Self:
        first, *others = comparison
        finalists = [first, *(candidate for candidate in others if not math.isnan(candidate.score))]
        rows = [
            (c.family, c.n_components, c._ranking_score - first._ranking_score, c.standard_error) for c in finalists
        ]
        return cls(
            len(comparison),
            comparison.best._evidence.total_weight,
            tuple(rows),
            (*comparison.notes, *_disagreement(finalists, weights)),
        )


def _disagreement(finalists: list[Candidate], weights: Array | None) -> list[str]:
    """Name the finalists that predict about as well as the winner, but with other groups."""
    first, *others = finalists
    rivals = []
    for rival in others:
        if first.model and rival.model and rival._ranking_score - first._ranking_score <= 2 * rival.standard_error:
            agreement = _adjusted_rand_index(first.model.labels_, rival.model.labels_, weights)
            rivals += [f"{rival.family} with G = {rival.n_components} ({agreement:z.2f})"] * (agreement < _AGREEMENT)
    note = (
        f"The finalists disagree about the groups, so treat these as one reading among several. Fits that predict "
        f"about as well, with the adjusted Rand index of their labels: {', '.join(rivals)}."
    )
    return [note] * bool(rivals)


def _adjusted_rand_index(first: Labels, second: Labels, weights: Array | None) -> float:
    rows, columns = first + 1, second + 1
    table = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(table, (rows, columns), 1 if weights is None else weights / min(weights.mean(), 1))
    both, one, other, every = (np.sum(n * (n - 1)) for n in (table, table.sum(0), table.sum(1), table.sum()))
    chance, most = one * other / every, (one + other) / 2
    return float((both - chance) / (most - chance)) if most > chance else 1.0


def summarize_choice(best: MixtureModel, final: Final, uses: Mapping[str | int, ColumnUse]) -> Summary:
    mixture, evidence = best.mixture_, best._evidence
    size = len(mixture.components)
    heading = (
        f"{size} cluster{'s' * (size > 1)} in {evidence.total_weight:.10g} rows and {mixture.n_features} of "
        f"{len(uses)} columns\nlog-likelihood {best.log_likelihood_:.2f}, {mixture.n_parameters} parameters"
    )
    heading = "\n".join([heading, *fit_line(mixture, evidence)])
    notes = [*component_notes(best, component_titles(mixture)), *set_aside_notes(best.restarts_)]
    notes = [note for note in notes if note not in final.notes]
    if best._best.degeneracy:
        heading += f"\nDEGENERATE: {best._best.degeneracy}"
    return Summary._of(
        [
            heading,
            *_columns(uses),
            *cluster_parts(mixture, mixture.component_labels, best._titles, evidence.total_weight),
            *["\n".join(notes)] * bool(notes),
            *_finalists(final, evidence.total_weight),
            *_chain_note(mixture),
            f"The same model, explicitly:\n{explicit_call(best)}",
        ]
    )


def _chain_note(mixture: Mixture) -> list[str]:
    size = len(mixture.components)
    try:
        linked = n_linked_clusters(links_of(mixture)) if size >= FEWEST_TO_LINK else size
    except (ValueError, NotImplementedError):  # The family cannot sample.
        return []
    note = (
        f'Some components touch in chains, as on a ring or a curve. mf.merge(model, X, method="linkage") would join '
        f"the {size} into {linked} clusters."
    )
    return [textwrap.fill(note, _WIDTH)] * (linked < size)


def _columns(uses: Mapping[str | int, ColumnUse]) -> list[str | Table]:
    """Of many columns, those that are plain numbers are the first not to be shown."""
    shown = set(sorted(uses, key=lambda key: uses[key].role == "number")[:_MOST_COLUMNS])
    rows = [
        [key if isinstance(key, str) else f"x{key}", use.role, "" if use.reason == "numbers" else use.reason]
        for key, use in uses.items()
        if key in shown
    ]
    more = [f"And {len(uses) - len(rows)} more, in columns_."] * (len(uses) > len(rows))
    return [Table(["column", "taken as", "why"], rows, "<<<"), *more]


def _finalists(final: Final, total_weight: float) -> list[str | Table]:
    where = f" on {final.total_weight:.10g} of the rows" * (final.total_weight < total_weight)
    if len(final.finalists) == 1:
        ((family, *_),) = final.finalists
        lead = f", at the best of {final.n_fits} fits{where} by BIC" * (final.n_fits > 1)
        return [f"The family is {family}{lead}.", *(textwrap.fill(note, _WIDTH) for note in final.notes)]
    rows = [[family, str(size), f"{behind:.1f}", f"{error:.1f}"] for family, size, behind, error in final.finalists]
    rows[0][2:] = "chosen", ""
    return [
        f"Of {final.n_fits} fits{where}, these had the lowest deviance on held-out rows:",
        Table(["family of the numbers", "clusters", "behind", "±"], rows, "<>>>"),
        *(textwrap.fill(note, _WIDTH) for note in final.notes),
    ]


def explicit_call(model: MixtureModel) -> str:
    """Spell a model as code. It needs `import mixframe as mf`, and any family of one's own by its name."""
    defaults = MixtureModel().get_params(deep=False)
    given = model.get_params(deep=False) | {"n_jobs": None, "progress": None}
    options = [f"{name}={given[name]!r}" for name in defaults if repr(given[name]) != repr(defaults[name])]
    options = [option for option in options if not option.startswith(("family=", "n_components="))]
    return f"mf.MixtureModel(\n    {_spelled(model.family)},\n    {', '.join([str(model.n_components), *options])},\n)"


def _spelled(family: Family) -> str:
    """Write a family with the package's prefix, in lines that end after a comma outside any text."""
    code = _NAME_OR_TEXT.sub(lambda match: match["text"] or f"mf.{match[0]}", repr(family))
    pieces = _SPACE_OR_TEXT.sub(lambda match: match["text"] or ",\n", code).split("\n")
    lines = [pieces[0]]
    for piece in pieces[1:]:
        if len(lines[-1]) + len(piece) < _WIDTH - 10:
            lines[-1] += f" {piece}"
        else:
            lines.append(piece)
    return "\n        ".join(lines)
