"""The checked arguments of one fit."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs

from mixframe.basics.aliases import Array, Labels
from mixframe.basics.arguments import number
from mixframe.data.survey.design import Design
from mixframe.em.convergence import Convergence
from mixframe.em.history import Iteration
from mixframe.em.prior import Prior
from mixframe.em.search.initializers import Initializer
from mixframe.family import Family, needs_no_matrix
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import Component


def _effort(value: float) -> float:
    return number(value, "effort", strict=True)


@attrs.frozen
class Evolution:
    """Search for the best maximum: race the starts, then try moves from the best solutions so far.

    Parameters
    ----------
    effort : float, default 1
        Multiplies the number of rounds of moves, and so about multiplies the time.
    """

    effort: float = attrs.field(default=1.0, converter=_effort)


@attrs.frozen(eq=False)
class GivenLabels:
    """A starting label for each row: from 0 up, or −1 for a row that takes no part in the start."""

    codes: Any
    n_groups: int


@attrs.frozen(eq=False, slots=False)
class Plan:
    """What to fit, from which starts, and when to stop.

    Attributes
    ----------
    families : tuple
        For each cluster, its family, or the component itself if it is known.
    background : Family or None
        The family of a last component, which takes the rows that no cluster wants.
    owners : ndarray or None
        For a classifier, the class of each component.
    odds : Design or None
        The covariates of the proportions.
    takes_labels_only : bool
        Whether a mixture in `init` supplies only the first partition, even if it could be continued.
    """

    families: tuple[Family | Component[Any], ...]
    background: Family | None
    init: tuple[Initializer, ...] | GivenLabels | Mixture
    n_init: int
    convergence: Convergence | None
    max_iter: int
    callback: Callable[[Iteration], object] | None = None
    owners: Labels | None = None
    proportions: Array | None = None
    odds: Design | None = None
    search: Evolution | None = None
    prior: Prior | None = None
    takes_labels_only: bool = False

    def for_jobs(self) -> "Plan":
        """Return the plan without what stays in this process: the callback, and labels that the rows carry."""
        init = GivenLabels(None, self.init.n_groups) if isinstance(self.init, GivenLabels) else self.init
        return attrs.evolve(self, init=init, callback=None)

    @property
    def adapts(self) -> bool:
        """Whether the prior is a mixture, which the fit adapts to the data."""
        return self.prior is not None and self.prior.mixture is not None

    @property
    def noise(self) -> bool:
        return self.background is not None

    @cached_property
    def known(self) -> tuple[int, ...]:
        return tuple(g for g, family in enumerate(self.families) if not isinstance(family, Family))

    @cached_property
    def by_column(self) -> bool:
        """Whether no component needs a p × p matrix."""
        return needs_no_matrix(self.families)

    @property
    def has_free_order(self) -> bool:
        """Whether any group of rows may go to any component."""
        return isinstance(self.init, tuple) and self.owners is None

    @cached_property
    def is_exchangeable(self) -> bool:
        """Whether the clusters differ in nothing but their fitted values."""
        same_family = not self.known and all(family == self.families[0] for family in self.families)
        return same_family and (self.proportions is None or len(set(self.proportions.tolist())) == 1)
