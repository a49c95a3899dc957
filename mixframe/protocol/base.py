"""The protocol that plugs a distribution into the EM driver."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from mixframe.basics.aliases import Array, Seed
from mixframe.basics.fields import constructor_arguments
from mixframe.data.survey.floors import Contact, DataSummary
from mixframe.protocol.stack import Stack

S = TypeVar("S")

_SHORTCUTS = {
    "log_density": ("evaluate", "as_stack", "_characteristic"),
    "e_step_stats": ("evaluate", "as_stack"),
    "evaluate": ("as_stack",),
    "m_step": ("damped_m_step", "joint_m_step", "n_shared_parameters", "tie", "as_stack"),
    "damped_m_step": ("joint_m_step", "n_shared_parameters", "tie", "as_stack"),
    "joint_m_step": ("as_stack",),
    "extrapolate": ("as_stack",),
    "sample": ("_law_mean", "_law_covariance", "_law_variances", "_characteristic"),
}
"""For each method, the optional members that could do its work without calling it.

If a subclass overrides the method, it inherits none of those members, and gets their defaults.
"""

_MOMENT_DRAWS = 200_000


class _Moment:
    """A computed attribute that gives way to a family's own field of the same name."""

    def __init__(self, method: str) -> None:
        self.method = method

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            raise AttributeError("A moment belongs to a component, not to its class.")  # Or a dataclass's default.
        return getattr(instance, self.method)()


class Component(ABC, Generic[S]):
    """An immutable distribution that can summarise weighted rows and improve itself from the summary.

    A family implements `log_density`, `e_step_stats`, `m_step`, `initialize`, `n_parameters` and
    `sample`. The other members have defaults. The type argument is the family's statistics.

    In each iteration, EM gets the responsibilities from `log_density`, passes them as weights to
    `e_step_stats` for each block of rows, adds the results, and hands the sum to `m_step`.
    """

    is_noise: ClassVar[bool] = False
    """Whether rows that belong to this component are labelled −1."""

    mean: Any = _Moment("_law_mean")
    """The mean, of shape (p,). For a family of your own it is estimated from samples."""
    covariance: Any = _Moment("_law_covariance")
    """The covariance, of shape (p, p). Where a moment does not exist, a `ValueError` says so."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        # An inherited shortcut would otherwise silently ignore the method that a subclass overrides.
        super().__init_subclass__(**kwargs)
        own = set(vars(cls))
        for method in own & set(_SHORTCUTS):
            for shortcut in set(_SHORTCUTS[method]) - own:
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

    # The remaining members are private. A family of your own needs none of them; the built-in ones refine them.

    @classmethod
    def _by_column(cls, options: Mapping[str, Any]) -> bool:
        """Say whether, with these options, the family needs no p × p matrix."""
        return False

    _relative_cost: ClassVar[float] = 1.0
    """About how many times as dear an iteration is as the Gaussian's."""

    @classmethod
    def _column_cost(cls, options: Mapping[str, Any], n_features: int) -> float:
        """Return what one column costs a search. Without a stack, runs cannot share their calls."""
        has_stack = inspect.getattr_static(cls, "as_stack") is not vars(Component)["as_stack"]
        return cls._relative_cost * (1 if has_stack else 4)

    def _adapt_keeping_options(self, data: DataSummary) -> Self:
        """Do `adapt` with the options that the component already has."""
        return self

    def _as_base_stack(self) -> Stack | None:
        """Return the component as a stack of one of its base, or None if it overrides the base's density or sums.

        So a subclass that changes only the M-step keeps its base's exact method for gaps.
        """
        return None

    def _independent_parts(self) -> "list[tuple[tuple[int, ...], Component[Any]]]":
        """Return the groups of columns that are independent by construction, each with its own component."""
        return [(tuple(range(self.n_features)), self)]

    def _level_shares(self) -> dict[int, dict[Any, float]]:
        """Return, for each column that holds the codes of a category, the probability of each level."""
        return {}

    def _floor_contacts(self) -> list[Contact]:
        """Return the directions in which the component rests on the floor."""
        return []

    def _bounds_reached(self) -> dict[str, Any]:
        """Mark, for some of the names in `_estimates`, the entries that a bound of the family holds back."""
        return {}

    @property
    def _creeps(self) -> bool:
        """Whether EM moves so slowly from here that a few small gains do not show convergence."""
        return False

    @property
    def _ample_rows(self) -> int:
        """With at least this many rows, a very narrow component is taken to be real and not a fluke."""
        return max(10, 2 * self.n_features + 2)

    def _moment_draws(self) -> Array:
        return self.sample(max(_MOMENT_DRAWS // self.n_features, 2000), np.random.default_rng(0))

    def _law_mean(self) -> Array:
        """Compute `mean`, a name that a family may use for a field of its own."""
        return self._moment_draws().mean(axis=0)

    def _law_covariance(self) -> Array:
        """Compute `covariance`."""
        return np.atleast_2d(np.cov(self._moment_draws().T))

    def _law_variances(self) -> Array:
        """Return the diagonal of the covariance, without forming the matrix."""
        return self._moment_draws().var(axis=0, ddof=1)

    def _characteristic(self, columns: Sequence[int], t: Array) -> np.ndarray | None:
        """Return E exp(i t'(x − mean)) over the given columns for each row of t, or None if it is not known."""
        return None

    def _estimates(self) -> dict[str, Array]:
        """Return the fitted parameters by name."""
        arguments = constructor_arguments(self, positional_only=True).items()
        return {name: np.asarray(value, float) for name, value in arguments if isinstance(value, float | np.ndarray)}

    def _aligned_to(self, reference: Self) -> Self:
        """Return the same distribution, with its axes in the order and with the signs nearest to the reference's."""
        return self
