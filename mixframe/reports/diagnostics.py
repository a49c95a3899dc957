"""What users are told when a fit fails or needs a second look."""

import warnings
from collections.abc import Sequence

from sklearn.exceptions import ConvergenceWarning

from mixframe.em.records import Restart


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


def stop_note(best: Restart, max_iter: int, has_rule: bool) -> str | None:
    if not best.converged and best.n_iter < max_iter:
        return (
            f"EM stopped at iteration {best.n_iter} because an M-step lowered the log-likelihood. "
            "If the family is your own, run mixframe.testing.check_component on it."
        )
    if not best.converged and has_rule:
        return f"EM did not converge in max_iter={max_iter} iterations. Raise it, or continue with init=model.mixture_."
    return None


def warn_once(notes: Sequence[str], stop: str | None, stacklevel: int) -> None:
    """Give one warning for a whole call."""
    if notes:
        warnings.warn(" ".join(notes), FitWarning, stacklevel + 1)
    elif stop:
        warnings.warn(stop, ConvergenceWarning, stacklevel + 1)
