"""What users are told when a fit fails or needs a second look."""

import warnings
from collections.abc import Sequence

from sklearn.exceptions import ConvergenceWarning

from mixframe.em.history import Restart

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


def failed_cells_note(cells: Sequence[tuple[str, int]], reason: str) -> str:
    named = ", ".join(f"{family} with G = {size}" for family, size in cells[:3])
    more = f" and {len(cells) - 3} more" if len(cells) > 3 else ""
    return f"The ranking lacks fits that could have won: {named}{more} failed. {reason.rstrip('.')}."


def stop_note(best: Restart, max_iter: int, has_rule: bool) -> str | None:
    if not best.converged and best.n_iter < max_iter:
        return f"EM stopped at iteration {best.n_iter}. {STUCK}"
    if not best.converged and has_rule:
        return f"EM did not converge in max_iter={max_iter} iterations. Raise it, or continue with init=model.mixture_."
    return None


def warn_once(notes: Sequence[str], stop: str | None, stacklevel: int) -> None:
    """Give one warning for a whole call."""
    if notes:
        warnings.warn(" ".join(notes), FitWarning, stacklevel + 1)
    elif stop:
        warnings.warn(stop, ConvergenceWarning, stacklevel + 1)
