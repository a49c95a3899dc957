"""The description of one fitted model."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from scipy import stats

from mixframe.basics.aliases import Array
from mixframe.basics.fields import constructor_arguments
from mixframe.components.gaussian import Gaussian
from mixframe.data.floors import Floor
from mixframe.em.criteria import CRITERIA, Evidence
from mixframe.family import families_of, family_name, label_of
from mixframe.kit.rotated.rotated_component import Rotated
from mixframe.kit.scale.scale_component import ScaleComponent
from mixframe.margins import GUIDE_DRAWS, draws_of
from mixframe.protocol.base import Component
from mixframe.protocol.support import supports_of
from mixframe.reports.diagnostics import set_aside_notes
from mixframe.reports.layout import Summary, Table
from mixframe.reports.parameters import column_titles, vector_titles

Cells: TypeAlias = dict[tuple[Any, ...], str]
"""One component's column of a table. A key starts with the title of a block of lines, and ends with that of a line."""

_MOST_COLUMNS = 30
_MOST_CONTACTS = 6
_ABSENT = "none"
_LARGEST_PLAIN = 1e9
"""Larger numbers are written with an exponent."""


def summarize(model: Any, titles: Sequence[str], evidence: Evidence | None = None, n_gaps: int = 0) -> Summary:
    mixture = model.mixture_
    names = column_titles(model._names, mixture.n_features)
    mixed = len({type(c) for c in mixture.components}) > 1 or bool(mixture.known)
    clusters, notes = [], []
    for g, (title, weight, component) in enumerate(zip(titles, mixture.weights, mixture.components, strict=True)):
        family = "known " * (g in mixture.known) + family_name(type(component))
        cells: Cells = {("family", ""): family} if mixed else {}
        cells["weight", ""] = f"{weight:.3f}"
        if evidence:
            cells["size", ""] = f"{weight * evidence.total_weight:.1f}"
        if not component.is_noise:
            with suppress(NotImplementedError):  # A family that cannot sample yet still shows its parameters.
                moments, remarks = _moments(component, title, names)
                cells |= moments
                notes += remarks
        notes += [] if g in mixture.known else _resting_notes(component, title, names)
        clusters.append(cells)
    parts: list[str | Table] = [_heading(model, evidence, n_gaps), _table("component", titles, clusters)]
    # A Gaussian's parameters are its moments.
    parameters = [{} if type(c) is Gaussian else _parameters(c, names) for c in mixture.components]
    if shown := [g for g, cells in enumerate(parameters) if cells]:
        parts.append(_table("parameter", [titles[g] for g in shown], [parameters[g] for g in shown]))
    if len(names) > _MOST_COLUMNS:
        notes.append(f"Only the first {_MOST_COLUMNS} columns are shown.")
    return Summary._of([*parts, "\n".join(dict.fromkeys(notes))] if notes else parts)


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


def _resting_notes(component: Component[Any], title: str, names: tuple[str, ...]) -> list[str]:
    """Say where the component is as narrow as the data's resolution allows."""
    contacts, floor = component._floor_contacts(), getattr(component, "floor", None)
    places = []
    for columns, value in contacts[:_MOST_CONTACTS]:
        listed = ", ".join(names[j] for j in columns)
        if value is None:
            places.append(f"a fixed combination of {listed}")
        else:
            step = floor.resolution[columns[0]] if isinstance(floor, Floor) else 0.0
            places.append(f"{listed} = {_to_the_step(value, step)}")
    more = f" and {len(contacts) - _MOST_CONTACTS} more" if len(contacts) > _MOST_CONTACTS else ""
    return (
        [f"Component {title} sits on {'; '.join(places)}{more}, as narrow as the resolution allows."] if places else []
    )


def _to_the_step(value: float, step: float) -> str:
    decimals = math.ceil(-math.log10(step) - 1e-6) if 0 < step < math.inf else 12
    on_lattice = math.isclose(step, 10.0**-decimals, rel_tol=1e-6)
    return f"{round(value, decimals + (not on_lattice)) + 0.0:.15g}"


def _table(corner: str, titles: Sequence[str], columns: list[Cells]) -> Table:
    keys = list(dict.fromkeys(key for cells in columns for key in cells))
    rows = [
        ["" if i and keys[i - 1][0] == key[0] else key[0], key[-1], *(cells.get(key, "") for cells in columns)]
        for i, key in enumerate(keys)
    ]
    return Table([corner, "", *titles], rows, "<<" + ">" * len(columns))


def _moments(component: Component[Any], title: str, names: tuple[str, ...]) -> tuple[Cells, list[str]]:
    """Return the mean and standard deviation of each column, and what must be said about them."""
    notes = []

    def attempt(moment: Callable[[], Array], name: str) -> Array:
        try:
            return np.array(moment(), dtype=float)
        except ValueError as error:
            notes.append(f"Component {title} has no {name}. {error}")
            return np.full(len(names), np.nan)

    mean = attempt(component._law_mean, "mean")
    sd = mean.copy() if notes else np.sqrt(attempt(component._law_variances, "standard deviation"))
    if type(component)._law_mean is Component._law_mean:
        notes.append(f"The moments of {family_name(type(component))} are estimated from samples.")
    if angles := {j: support for j, support in enumerate(supports_of(component)) if support.periodic}:
        draws = draws_of(component, GUIDE_DRAWS)
        for j, turn in angles.items():
            mean[j], sd[j] = (f(draws[:, j], turn.upper, turn.lower) for f in (stats.circmean, stats.circstd))
        notes.append("The mean and standard deviation of an angle are circular.")
    shown = list(enumerate(names[:_MOST_COLUMNS]))
    means: Cells = {("mean", j, name): _moment_text(mean[j], sd[j]) for j, name in shown}
    return means | {("sd", j, name): _moment_text(sd[j], sd[j]) for j, name in shown}, notes


def _moment_text(value: float, sd: float) -> str:
    """Round to the third digit of the standard deviation, which places even a narrow cluster far from zero."""
    if np.isnan(value):
        return _ABSENT
    if 1e-4 <= sd < _LARGEST_PLAIN:
        return f"{value:z.{max(0, 2 - math.floor(math.log10(sd)))}f}"
    extra = math.ceil(math.log10(abs(value) / sd)) if 0 < sd < abs(value) < math.inf else 0
    return _number_text(value, min(max(3 + extra, 4), 17))


def _number_text(value: float, digits: int) -> str:
    return f"{value:.0f}" if 10.0 ** (digits - 1) <= abs(value) < _LARGEST_PLAIN else f"{value:.{digits}g}"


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
