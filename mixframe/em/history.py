"""What a fit tells its user about each start and each iteration."""

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL
from mixframe.mixture.finite import Mixture


@attrs.frozen(repr=False)
class Restart:
    """The record of one start.

    Attributes
    ----------
    index : int
    initializer : str
        How it began.
    trace : ndarray
        The log-likelihood after each iteration; empty if the start failed. For the best start under
        a prior, it is the objective in the last stage.
    converged : bool
    degeneracy : str or None
        Why the fit is degenerate, if it is.
    failure : str or None
        The error that ended the start, if one did.
    screened : bool
        Whether it ran only on a subsample, or on rows with their gaps filled in.
        Its trace then estimates that of all rows.
    best : bool
        Whether it is the start that the model reports.
    dropped : bool
        Whether the search stopped it before it converged, because another run was better.
    n_moves : int
        How many accepted moves its trace includes, as one entry each.
    n_found, n_tried : int
        For the best start: how many starts and moves reached its maximum, and how many were tried.
    scatter : float
        For the best start: about how much log-likelihood another search might add.
    log_prior : float or None
        For the best start under a prior: what the imaginary rows add to the last entry of `trace`.
    stray_rows : tuple of int
        For the best start, if it was repaired: the rows, counting from 0, of the components that had too few.
    """

    index: int
    initializer: str
    trace: Array = attrs.field(factory=lambda: np.empty(0), eq=ARRAYS_EQUAL)
    converged: bool = False
    degeneracy: str | None = None
    failure: str | None = None
    screened: bool = False
    best: bool = False
    dropped: bool = attrs.field(default=False, kw_only=True)
    n_moves: int = attrs.field(default=0, kw_only=True)
    n_found: int = attrs.field(default=0, kw_only=True)
    n_tried: int = attrs.field(default=0, kw_only=True)
    scatter: float = attrs.field(default=0.0, kw_only=True)
    log_prior: float | None = attrs.field(default=None, kw_only=True)
    stray_rows: tuple[int, ...] = attrs.field(default=(), kw_only=True)

    @property
    def log_likelihood(self) -> float | None:
        """The last log-likelihood, or None if the start failed."""
        return float(self.trace[-1]) - (self.log_prior or 0.0) if len(self.trace) else None

    @property
    def n_iter(self) -> int:
        """The number of iterations."""
        return len(self.trace)

    @property
    def degenerate(self) -> bool:
        """Whether the fit is degenerate."""
        return self.degeneracy is not None

    def __repr__(self) -> str:
        names = "initializer", "log_likelihood", "n_iter", "converged", "degeneracy", "failure", "screened", "best"
        shown = [f"{name}={value!r}" for name in (*names, "dropped", "n_moves") if (value := getattr(self, name))]
        return f"Restart({', '.join([str(self.index), *shown])})"


@attrs.frozen
class Iteration:
    """What a callback is given after each iteration.

    Attributes
    ----------
    start : int
        The index of the start.
    iteration : int
        Counting from 1.
    mixture : Mixture
    log_likelihood : float
    """

    start: int
    iteration: int
    mixture: Mixture
    log_likelihood: float
