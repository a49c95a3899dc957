"""The protocol that plugs a distribution into the EM driver."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from mixframe.basics.aliases import Array, Seed
from mixframe.basics.fields import constructor_arguments
from mixframe.data.survey.overview import DataSummary
from mixframe.protocol.facts import Estimates, Footing, Law, Workload, law_of_draws, usual_ample_rows
from mixframe.protocol.stack import Stack
from mixframe.protocol.support import declared_support, levels_by_column

S = TypeVar("S")

_SHORTCUTS = {
    "log_density": ("evaluate", "as_stack"),
    "e_step_stats": ("evaluate", "as_stack"),
    "evaluate": ("as_stack",),
    "m_step": ("damped_m_step", "joint_m_step", "n_shared_parameters", "tie", "as_stack"),
    "damped_m_step": ("joint_m_step", "n_shared_parameters", "tie", "as_stack"),
    "joint_m_step": ("as_stack",),
    "extrapolate": ("as_stack",),
    "sample": ("_own_law",),
}
"""For each method, the optional members that could do its work without calling it.

If a subclass or a mixin overrides the method, the class inherits none of those members, and gets their defaults.
"""

_MOMENT_DRAWS = 200_000
_COST_WITHOUT_STACK = 4
"""Runs that cannot share their calls make a search about this many times as dear."""


class _Moment:
    """A computed attribute that gives way to a family's own field of the same name."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            raise AttributeError("A moment belongs to a component, not to its class.")  # Or a dataclass's default.
        return getattr(law_of(instance), self.name)()


class Component(ABC, Generic[S]):
    """An immutable distribution that can summarise weighted rows and improve itself from the summary.

    A family implements `log_density`, `e_step_stats`, `m_step`, `initialize`, `n_parameters` and
    `sample`. The other members have defaults. The type argument is the family's statistics.

    In each iteration, EM gets the responsibilities from `log_density`, passes them as weights to
    `e_step_stats` for each block of rows, adds the results, and hands the sum to `m_step`.
    """

    is_noise: ClassVar[bool] = False
    """Whether rows that belong to this component are labelled −1."""

    mean: Any = _Moment("mean")
    """The mean, of shape (p,). For a family of your own it is estimated from samples."""
    covariance: Any = _Moment("covariance")
    """The covariance, of shape (p, p). Where a moment does not exist, a `ValueError` says so."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        # An inherited shortcut would otherwise silently ignore the method that a subclass overrides.
        super().__init_subclass__(**kwargs)

        def depth(name: str) -> int:
            return next(k for k, kind in enumerate(cls.__mro__) if name in vars(kind))

        stale = [own for method, shortcuts in _SHORTCUTS.items() for own in shortcuts if depth(method) < depth(own)]
        for shortcut in stale:
            if _owner_of(cls, shortcut)[shortcut] is not vars(Component)[shortcut]:
                setattr(cls, shortcut, vars(Component)[shortcut])

    @abstractmethod
    def log_density(self, X: Array) -> Array:
        """Return the log-density of each row: shape (n, p) to (n,), finite far into the tails."""

    @abstractmethod
    def e_step_stats(self, X: Array, weights: Array) -> S:
        """Return weighted sums over the rows, given the current parameters.

        The statistics of two sets of rows must add, with `+`, to those of both sets stacked. Take
        them about the current location, so that a large offset in the data cancels nothing.
        """

    @abstractmethod
    def m_step(self, stats: S) -> Self:
        """Return a new component that fits the summarised rows at least as well."""

    @classmethod
    @abstractmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary) -> Self:
        """Return a first component for the weighted rows.

        `data` describes the whole data set. Any further keyword arguments that a family declares
        are its options, which users set with `Family`.
        """

    @property
    @abstractmethod
    def n_parameters(self) -> int:
        """The number of free parameters."""

    @abstractmethod
    def sample(self, n: int, rng: Seed = None) -> Array:
        """Draw n rows. mixframe always passes a `numpy.random.Generator`."""

    # The members above are required. Those below are optional.

    @property
    def n_features(self) -> int:
        """The number of columns. By default, that of a sample."""
        return self.sample(1, np.random.default_rng(0)).shape[1]

    def evaluate(self, X: Array) -> tuple[Array, Callable[[Array], S]]:
        """Return `log_density(X)` and a function from weights to `e_step_stats(X, weights)`.

        Override it to share work between the two. X is already checked, and the function is
        called at most once.
        """
        return self.log_density(X), partial(self.e_step_stats, X)

    def damped_m_step(self, stats: S, step: float) -> Self:
        """Take a fraction `step` of an update that can overshoot. Step 0 must not lose likelihood."""
        return self.m_step(stats)

    @classmethod
    def joint_m_step(cls, components: Sequence[Self], stats: Sequence[S], step: float) -> Sequence[Self]:
        """Update together the components that have the same `joint_key`."""
        return [component.damped_m_step(s, step) for component, s in zip(components, stats, strict=True)]

    @property
    def joint_key(self) -> Hashable:
        """Components with equal keys are updated together. By default, those of one class."""
        return type(self)

    @property
    def n_shared_parameters(self) -> int:
        """How many of `n_parameters` are common to the components that are updated together."""
        return 0

    @classmethod
    def tie(cls, components: Sequence[Self], weights: Array) -> Sequence[Self]:
        """Make starting components agree in the parameters that `joint_m_step` shares."""
        return components

    @classmethod
    def as_stack(cls, mixtures: Sequence[Sequence[Self]]) -> Stack | None:
        """Return the like components of several mixtures as one `kit.Stack`, or None to be looped over."""
        return None

    def extrapolate(self, earlier: Self, length: float) -> Self:
        """Return about `self + length × (self − earlier)`, for EM to try when it is slow.

        The default, `self`, means that the family does not leap.
        """
        return self

    def adapt(self, data: DataSummary, **options: Any) -> Self:
        """Prepare a component that was built elsewhere to be fitted to these data, with these options."""
        return self

    def degeneracy(self, n_rows: float) -> str | None:
        """Say why a fit to this many rows cannot be trusted, or return None.

        The text completes the phrase "component 2 ...".
        """
        return None

    def marginal(self, columns: Sequence[int]) -> "Component[Any] | None":
        """Return the distribution of the given columns, or None if it has no closed form."""
        return self if list(columns) == list(range(self.n_features)) else None

    # The remaining members are for mixframe's own bases to refine. They are private so as to leave every plain name to
    # a family's fields, and the rest of the package calls them through the functions below.

    @classmethod
    def _workload(cls, options: Mapping[str, Any]) -> Workload:
        return Workload()

    def _footing(self) -> Footing:
        return Footing(usual_ample_rows(self.n_features))

    def _own_law(self) -> Law:
        return law_of_draws(partial(moment_draws, self))

    def _estimates(self) -> Estimates:
        arguments = constructor_arguments(self, positional_only=True).items()
        return Estimates({name: np.asarray(v, float) for name, v in arguments if isinstance(v, float | np.ndarray)})

    def _adapt_keeping_options(self, data: DataSummary) -> Self:
        return self

    def _aligned_to(self, reference: Self) -> Self:
        return self

    def _as_base_stack(self) -> Stack | None:
        return None


C = TypeVar("C", bound=Component[Any])


def workload_of(kind: type[Component[Any]], options: Mapping[str, Any]) -> Workload:
    by_column, cost = kind._workload(options)
    return Workload(by_column, cost if has_stack(kind) else cost * _COST_WITHOUT_STACK)


def has_stack(kind: type[Component[Any]]) -> bool:
    return _owner_of(kind, "as_stack")["as_stack"] is not vars(Component)["as_stack"]


def footing_of(component: Component[Any]) -> Footing:
    return component._footing()


def law_of(component: Component[Any]) -> Law:
    return component._own_law()


def estimates_of(component: Component[Any]) -> Estimates:
    return component._estimates()


def readapted(component: C, data: DataSummary) -> C:
    """Do `adapt` with the options that the component already has."""
    return component._adapt_keeping_options(data)


def aligned(component: C, reference: C) -> C:
    """Return the same distribution, with its axes in the order and with the signs nearest to the reference's."""
    return component._aligned_to(reference)


def base_stack_of(component: Component[Any]) -> Stack | None:
    """Return the component as a stack of one of its base, or None if it overrides the base's density or sums.

    So a subclass that changes only the M-step keeps its base's exact method for gaps.
    """
    return component._as_base_stack()


def moment_draws(component: Component[Any]) -> Array:
    return component.sample(max(_MOMENT_DRAWS // component.n_features, 2000), np.random.default_rng(0))


def level_shares(component: Component[Any]) -> dict[int, dict[Any, float]]:
    """Return, for each column of categories, the probability of each level."""
    levels = levels_by_column(component)
    shares = law_of(component).level_shares() if levels else {}
    return {j: dict(zip(own, shares[j].tolist(), strict=True)) for j, own in levels.items() if j in shares}


def has_lost_sharing(component: Component[Any]) -> bool:
    """Say whether the component's options share parameters, which an M-step that its class overrides cannot do."""
    default = vars(Component)["n_shared_parameters"]
    members = [vars(kind)[name] for kind in type(component).__mro__ if (name := "n_shared_parameters") in vars(kind)]
    inherited = next((member for member in members if member is not default), default)
    return members[0] is default and isinstance(inherited, property) and inherited.__get__(component) > 0


def _owner_of(kind: type, name: str) -> Mapping[str, Any]:
    """Return the members of the class from which `kind` gets this one."""
    return next(vars(owner) for owner in kind.__mro__ if name in vars(owner))


def heap_shares(component: Component[Any]) -> dict[int, dict[float, float]]:
    """Return, for each column with heaps, the share of each."""
    declared = declared_support(component)
    heaps = {j: s.heaps for j, s in enumerate(declared) if s.heaps} if isinstance(declared, tuple) else {}
    shares = law_of(component).heap_shares() if heaps else {}
    return {j: dict(zip(own, shares[j].tolist(), strict=True)) for j, own in heaps.items() if j in shares}
