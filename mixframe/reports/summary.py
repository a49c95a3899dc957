"""The description of one fitted model."""

import math
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from mixframe.basics.aliases import Labels, Names
from mixframe.basics.fields import constructor_arguments
from mixframe.em.criteria import CRITERIA, Evidence
from mixframe.family import families_of, family_name, label_of
from mixframe.kit.rotated.rotated_component import Rotated
from mixframe.kit.scale.scale_component import ScaleComponent
from mixframe.mixture.conditioning import has_regressions, typical
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import Component, level_shares
from mixframe.reports.bounds import bound_notes, floor_notes
from mixframe.reports.coefficients import coefficients_of, runaway_notes
from mixframe.reports.columns import ColumnProfile
from mixframe.reports.cross_table import fit_line, identification_notes
from mixframe.reports.diagnostics import set_aside_notes
from mixframe.reports.layout import Summary, Table
from mixframe.reports.parameters import brief_list, column_titles, unshown_parts, vector_titles
from mixframe.reports.profiles import describe_clusters

Cells: TypeAlias = dict[tuple[Any, ...], str]
"""One component's column of a table. A key starts with the title of a block of lines, and ends with that of a line."""

_MOST_COLUMNS = 30
_MOST_LEVELS = 10
_ABSENT = "none"
_AT_THE_MEANS = "The means, spreads and parameters are those of a row with the mean covariates."
_LARGEST_PLAIN = 1e9
"""Larger numbers are written with an exponent."""


def summarize(model: Any, titles: Sequence[str], evidence: Evidence | None = None, n_gaps: int = 0) -> Summary:
    mixture, names = typical(model.mixture_), model._titles
    mixed = len({type(c) for c in mixture.components}) > 1 or bool(mixture.known)
    clusters, notes = [], []
    described = []
    with suppress(NotImplementedError):  # A family that cannot sample yet still shows its parameters.
        described = describe_clusters(mixture, mixture.component_labels, _MOST_COLUMNS, titles)
    by_label = {cluster.label: cluster for cluster in described if cluster.label >= 0}
    for g, (weight, component) in enumerate(zip(mixture.weights, mixture.components, strict=True)):
        family = "known " * (g in mixture.known) + family_name(type(component))
        cells: Cells = {("family", ""): family} if mixed else {}
        cells["weight", ""] = f"{weight:.3f}"
        if evidence:
            cells["size", ""] = f"{weight * evidence.total_weight:.1f}"
        if g in by_label:
            cells |= _profile(by_label[g].columns, names)
            notes += by_label[g].notes
        clusters.append(cells)
    notes += component_notes(model, titles) + _without_rare_levels(mixture, clusters)
    parts: list[str | Table] = [_heading(model, evidence, n_gaps), _table("component", titles, clusters)]
    parameters = [_parameters_by_part(component, names) for component in mixture.components]
    if shown := [g for g, cells in enumerate(parameters) if cells]:
        parts.append(_table("parameter", [titles[g] for g in shown], [parameters[g] for g in shown]))
    parts[2:2] = _coefficient_parts(model.mixture_, titles, names)
    if len(names) > _MOST_COLUMNS:
        notes.append(f"Only the first {_MOST_COLUMNS} columns are shown.")
    return Summary._of([*parts, "\n".join(dict.fromkeys(notes))] if notes else parts)


def component_notes(model: Any, titles: Sequence[str]) -> list[str]:
    """Say which components of a fitted model rest on the floor or on a bound, and whether the data can fix them."""
    mixture, names = model.mixture_, model._titles
    fitted = [g for g in range(len(titles)) if g not in mixture.known]
    floors = [floor_notes(mixture.components[g], titles[g], names, model.resolution_, model._recorded) for g in fitted]
    unfixed = [] if hasattr(model, "classes_") else identification_notes(mixture)
    bounds = bound_notes(mixture, titles, names)
    return [*(note for own in floors for note in own), *bounds, *unfixed, *_covariate_notes(mixture, names)]


def _covariate_notes(mixture: Mixture, names: Names) -> list[str]:
    return [
        *[_AT_THE_MEANS] * has_regressions(mixture),
        *["The proportions' coefficients are log-odds against component 0."] * bool(mixture.odds),
        *runaway_notes(mixture, names),
    ]


def _coefficient_parts(mixture: Mixture, titles: Sequence[str], names: tuple[str, ...]) -> list[Table]:
    columns: list[Cells] = [{} for _ in titles]
    for own in coefficients_of(mixture, names):
        if own.response not in names[_MOST_COLUMNS:]:
            columns[own.component][f"{own.scale} {own.response}".strip(), own.term] = _number_text(own.estimate, 4)
    return [_table("coefficient", titles, columns)] if any(columns) else []


def cluster_parts(mixture: Mixture, groups: Labels, names: Names, total_weight: float) -> list[str | Table]:
    """Describe clusters by their columns alone, without the family's parameters. `groups` labels the components."""
    titles, clusters = (
        column_titles(names, mixture.n_features),
        describe_clusters(typical(mixture), groups, _MOST_COLUMNS),
    )
    columns: list[Cells] = [
        {
            ("weight", ""): f"{c.weight:.3f}",
            ("size", ""): f"{c.weight * total_weight:.1f}",
            **_profile(c.columns, titles),
        }
        for c in clusters
    ]
    notes = [note for cluster in clusters for note in cluster.notes] + _without_rare_levels(mixture, columns)
    notes += [_AT_THE_MEANS] * has_regressions(mixture)
    if len(titles) > _MOST_COLUMNS:
        notes.append(f"Only the first {_MOST_COLUMNS} columns are shown; profiles() has all.")
    table = _table("cluster", ["noise" if c.label < 0 else str(c.label) for c in clusters], columns)
    return [table, "\n".join(dict.fromkeys(notes))] if notes else [table]


def _heading(model: Any, evidence: Evidence | None, n_gaps: int) -> str:
    mixture, best = model.mixture_, model._best
    size, p = len(mixture.components), mixture.n_features
    lines = [
        f"{label_of(families_of(model.family))} mixture: {size} component{'s' * (size > 1)}, {p} "
        f"column{'s' * (p > 1)}, {mixture.n_parameters} parameters",
        f"log-likelihood {model.log_likelihood_:.2f}",
    ]
    if evidence:
        scores = ", ".join(f"{name.upper()} {CRITERIA[name](evidence):.2f}" for name in ("bic", "icl", "aic"))
        lines[1] += f" on {evidence.total_weight:.10g} rows; {scores} (lower is better)"
        lines += fit_line(mixture, evidence)
    if n_gaps:
        lines.append(f"{n_gaps} missing value{'s' * (n_gaps > 1)}; the likelihood is that of the observed ones")
    failed = sum(restart.failure is not None for restart in model.restarts_)
    lines.append(
        f"{'converged' if best.converged else 'not converged'} after {best.n_iter} iterations; best of "
        f"{len(model.restarts_)} start{'s' * (len(model.restarts_) > 1)} ({best.initializer})"
        + (f"; {failed} failed" if failed else "")
    )
    if best.n_tried > 1:
        moves = best.n_tried - len(model.restarts_)
        tries = (
            f"{best.n_tried} tries ({len(model.restarts_)} starts, {moves} moves)"
            if moves
            else f"{best.n_tried} starts"
        )
        lines.append(f"best maximum found by {best.n_found} of {tries}")
    if best.degeneracy:
        lines.append(f"DEGENERATE: {best.degeneracy}")
    return "\n".join([*lines, *set_aside_notes(model.restarts_)])


def _table(corner: str, titles: Sequence[str], columns: list[Cells]) -> Table:
    keys = list(dict.fromkeys(key for cells in columns for key in cells))
    keys = [key for key in keys if any(cells.get(key, _ABSENT) != _ABSENT for cells in columns)]
    blocks = list(dict.fromkeys(key[0] for key in keys))
    keys.sort(key=lambda key: blocks.index(key[0]))
    rows = [
        ["" if i and keys[i - 1][0] == key[0] else key[0], key[-1], *(cells.get(key, "") for cells in columns)]
        for i, key in enumerate(keys)
    ]
    return Table([corner, "", *titles], rows, "<<" + ">" * len(columns))


def _profile(profiles: Sequence[ColumnProfile], names: tuple[str, ...]) -> Cells:
    """Return the mean and standard deviation of each number, and the share of each level."""
    numbers = [(j, names[j], own) for j, own in enumerate(profiles[:_MOST_COLUMNS]) if own.shares is None]
    cells: Cells = {("mean", j, name): moment_text(own.mean, own.sd) for j, name, own in numbers}
    for j, name, own in (entry for entry in numbers if entry[2].quartiles):
        lower, median, upper = own.quartiles
        cells["median", j, name] = moment_text(median, upper - lower)
        cells["IQR", j, name] = moment_text(upper - lower, upper - lower)
    cells |= {("sd", j, name): moment_text(own.sd, own.sd) for j, name, own in numbers}
    for j, own in enumerate(profiles[:_MOST_COLUMNS]):
        for level, share in (own.shares or own.heaps or {}).items():
            cells["share", j, level, f"{names[j]} = {level}"] = f"{share:.3f}"
    return cells


def _without_rare_levels(mixture: Mixture, clusters: list[Cells]) -> list[str]:
    """Of a column with many levels, keep those that are commonest in some component. Say if any are left out."""
    peaks: dict[int, dict[Any, float]] = {}
    for component in mixture.components:
        for j, shares in level_shares(component).items():
            peaks[j] = {level: max(share, peaks.get(j, {}).get(level, 0)) for level, share in shares.items()}
    rare = {(j, level) for j, own in peaks.items() for level in sorted(own, key=own.__getitem__)[:-_MOST_LEVELS]}
    for cells in clusters:
        for key in [key for key in cells if key[0] == "share" and key[1:3] in rare]:
            del cells[key]
    return [f"Only the {_MOST_LEVELS} commonest levels of a column are shown; profiles() has all."] * bool(rare)


def moment_text(value: float, sd: float) -> str:
    """Round to the third digit of the standard deviation, which places even a narrow cluster far from zero."""
    if np.isnan(value):
        return _ABSENT
    if 1e-4 <= sd < _LARGEST_PLAIN:
        return f"{value:z.{max(0, 2 - math.floor(math.log10(sd)))}f}"
    extra = math.ceil(math.log10(abs(value) / sd)) if 0 < sd < abs(value) < math.inf else 0
    return _number_text(value, min(max(3 + extra, 4), 17))


def _number_text(value: float, digits: int) -> str:
    return f"{value:.0f}" if 10.0 ** (digits - 1) <= abs(value) < _LARGEST_PLAIN else f"{value:.{digits}g}"


def _parameters_by_part(component: Component[Any], names: tuple[str, ...]) -> Cells:
    """Return the parameters that the profile does not show. Those of a transformed column are on its own scale."""
    cells: Cells = {}
    parts = unshown_parts(component, names)
    for k, (part, titles) in parts.items():
        whose = brief_list(titles) * (len(parts) > 1)
        cells |= {(key[0], k, *key[1:-1], key[-1] or whose): text for key, text in _parameters(part, titles).items()}
    return cells


def _parameters(component: Component[Any], names: tuple[str, ...]) -> Cells:
    """Return the scalars, the vectors, and the root of the diagonal of each scale matrix."""
    cells: Cells = {}
    for name, value in constructor_arguments(component, positional_only=True).items():
        if name == "rotation" and isinstance(component, Rotated):
            continue  # Upright axes store it as a vector of ones.
        labels = vector_titles(component, name, len(names), names)
        is_variances = isinstance(component, ScaleComponent) and name == component._matrix
        if is_variances or (name in ("covariance", "scale") and np.ndim(value) == 2):
            name, value = (
                "sd" if name == "covariance" else "√scale",
                np.sqrt(value if value.ndim == 1 else np.diag(value)),
            )
        if isinstance(value, Real) or (isinstance(value, np.ndarray) and value.ndim == 0):
            cells[name, ""] = _number_text(float(value), 4)
        elif isinstance(value, np.ndarray) and value.shape == (len(names),):
            cells |= {(name, j, labels[j]): _number_text(v, 5) for j, v in enumerate(value[:_MOST_COLUMNS])}
    return cells
