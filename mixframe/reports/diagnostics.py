"""What users are told when a fit fails or needs a second look."""

import warnings
from collections.abc import Sequence
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from mixframe.em.history import Restart

_MOST_NAMED = 10

STUCK = (
    "Every M-step lowered the log-likelihood or left a row outside the support, however short it was. "
    "If the family is your own, run mixframe.testing.check_component on it."
)


class FitWarning(UserWarning):
    """The fit is finite, but degenerate or made on troublesome data. The message gives the remedy."""


def failure_reason(restarts: Sequence[Restart]) -> str:
    failures = [restart.failure for restart in restarts if restart.failure]
    which = "The only start" if len(restarts) == 1 else "Every start"
    return f"{which} failed. {failures[0]}"


def degeneracy_note(best: Restart) -> str:
    return (
        f"The fit is degenerate, and no start gave a sound one: {best.degeneracy}. Its likelihood cannot be "
        "compared with others. Use fewer components, more starts or a more constrained structure."
    )


def likelier_start(restarts: Sequence[Restart]) -> tuple[float, str] | None:
    """Return the highest log-likelihood of a start that lost to a less likely one, and why it lost."""
    best = next(restart for restart in restarts if restart.best)
    if best.log_prior is not None or best.stray_rows:
        return None  # The other starts did without the prior, and are likelier for that reason alone.
    likeliest = max((r for r in restarts if r.n_iter and not r.screened), key=lambda r: r.trace[-1])
    # Sound fits within 1 of each other count as the same maximum.
    margin = 1e-3 if likeliest.degenerate else 1.0
    if likeliest.trace[-1] <= best.trace[-1] + margin + 1e-6 * abs(best.trace[-1]):
        return None
    return float(likeliest.trace[-1]), likeliest.degeneracy or "it owes its likelihood to spikes on recorded values"


def stray_note(rows: Sequence[int]) -> str:
    more = f" and {len(rows) - _MOST_NAMED} more" if len(rows) > _MOST_NAMED else ""
    which = f"Row {rows[0]} lies" if len(rows) == 1 else f"Rows {', '.join(map(str, rows[:_MOST_NAMED]))}{more} lie"
    return (
        f"{which} apart from the rest (counting from 0), in a component with too few rows to fix its scale. It was "
        "given the shape of the others. Check those values, and if they are errors, drop them or set noise=True."
    )


def set_aside_notes(restarts: Sequence[Restart]) -> list[str]:
    """Say what the winner was preferred to, or that it was itself repaired."""
    if rows := next(restart.stray_rows for restart in restarts if restart.best):
        return [stray_note(rows)]
    if not (likelier := likelier_start(restarts)):
        return []
    return [f"A likelier fit, with log-likelihood {likelier[0]:.2f}, was set aside: {likelier[1]}. See restarts_."]


def share_notes(weights: Any) -> list[str]:
    """A criterion takes the total weight for the number of rows, which shares or densities do not give."""
    if weights is None:
        return []
    total, n_rows = float(weights.sum()), int((weights > 0).sum())
    if total >= n_rows / 2:
        return []
    return [
        f"sample_weight sums to {total:.3g} over {n_rows} rows, so it looks like shares or densities. The criteria "
        "take a weight for a count of rows, and cannot weigh fit against parameters without it: scale the weights "
        "to sum to the size of the sample."
    ]


def failed_cells_note(cells: Sequence[tuple[str, int]], reason: str) -> str:
    named = ", ".join(f"{family} with G = {size}" for family, size in cells[:3])
    more = f" and {len(cells) - 3} more" if len(cells) > 3 else ""
    return f"The ranking lacks fits that could have won: {named}{more} failed. {reason.rstrip('.')}."


def stop_note(best: Restart, max_iter: int, has_rule: bool) -> str | None:
    if best.dropped and best.degenerate:
        return None
    if not best.converged and best.n_iter < max_iter:
        return f"EM stopped at iteration {best.n_iter}. {STUCK}"
    if not best.converged and has_rule:
        return f"EM did not converge in max_iter={max_iter} iterations. Raise it, or continue with init=model.mixture_."
    return None


def warn_once(notes: Sequence[str], stop: str | None, stacklevel: int) -> None:
    """Give one warning for a whole call."""
    if notes:
        warnings.warn(" ".join([*notes, *([stop] if stop else [])]), FitWarning, stacklevel + 1)
    elif stop:
        warnings.warn(stop, ConvergenceWarning, stacklevel + 1)
