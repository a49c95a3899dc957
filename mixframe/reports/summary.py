"""The description of one fitted model."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from mixframe.basics.fields import constructor_arguments
from mixframe.components.base import Component
from mixframe.em.criteria import CRITERIA, Evidence
from mixframe.family import families_of, family_name, label_of
from mixframe.reports.layout import Summary, Table

_MOST_COLUMNS = 30
_PER_AXIS = {"mssal": ("scales", "skewness")}


def summarize(model: Any, titles: Sequence[str], evidence: Evidence | None = None) -> Summary:
    mixture, best = model.mixture_, model._best
    names = model._names or tuple(f"x{j}" for j in range(mixture.n_features))
    size = len(mixture.components)
    lines = [
        f"{label_of(families_of(model.family))} mixture: {size} component{'s' * (size > 1)}, {len(names)} "
        f"column{'s' * (len(names) > 1)}, {mixture.n_parameters} parameters",
        f"log-likelihood {model.log_likelihood_:.2f}",
    ]
    if evidence:
        scores = ", ".join(f"{name.upper()} {CRITERIA[name](evidence):.2f}" for name in ("bic", "icl", "aic"))
        lines[1] += f" on {evidence.total_weight:.10g} rows; {scores} (lower is better)"
    failed = sum(restart.failure is not None for restart in model.restarts_)
    lines.append(
        f"{'converged' if best.converged else 'not converged'} after {best.n_iter} iterations; best of "
        f"{len(model.restarts_)} start{'s' * (len(model.restarts_) > 1)} ({best.initializer})"
        + (f"; {failed} failed" if failed else "")
    )
    if best.degeneracy:
        lines.append(f"DEGENERATE: {best.degeneracy}")

    columns = [
        {("weight", ""): f"{w:.3f}", **_parameters(c, names)}
        for w, c in zip(mixture.weights, mixture.components, strict=True)
    ]
    if len({type(c) for c in mixture.components}) > 1:
        columns = [
            {("family", ""): family_name(type(c)), **cells}
            for c, cells in zip(mixture.components, columns, strict=True)
        ]
    keys = list(dict.fromkeys(key for cells in columns for key in cells))
    rows = [
        ["" if i and keys[i - 1][0] == key[0] else key[0], key[-1], *(cells.get(key, "") for cells in columns)]
        for i, key in enumerate(keys)
    ]
    parts: list[str | Table] = ["\n".join(lines), Table(["component", "", *titles], rows, "<<" + ">" * size)]
    if len(names) > _MOST_COLUMNS:
        parts.append(f"Only the first {_MOST_COLUMNS} columns are shown.")
    return Summary._of(parts)


def _parameters(component: Component[Any], names: tuple[str, ...]) -> dict[tuple[Any, ...], str]:
    """Return the scalars, the vectors, and the root of the diagonal of each scale matrix."""
    cells: dict[tuple[Any, ...], str] = {}
    for name, value in constructor_arguments(component, positional_only=True).items():
        labels: Sequence[str] = names
        if name in _PER_AXIS.get(family_name(type(component)), ()):
            labels = [f"axis {j}" for j in range(len(names))]
        if name in ("covariance", "scale") and np.ndim(value) == 2:
            name, value = "sd" if name == "covariance" else "√scale", np.sqrt(np.diag(value))
        if isinstance(value, Real) or (isinstance(value, np.ndarray) and value.ndim == 0):
            cells[name, ""] = f"{float(value):.4g}"
        elif isinstance(value, np.ndarray) and value.shape == (len(names),):
            cells |= {(name, j, labels[j]): f"{v:.5g}" for j, v in enumerate(value[:_MOST_COLUMNS])}
    return cells
