"""The protocol that plugs a distribution into the EM driver."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Seed
from mixframe.data.floors import DataSummary

S = TypeVar("S")

_SHORTCUTS = {
    "log_density": ("evaluate",),
    "e_step_stats": ("evaluate",),
    "m_step": ("damped_m_step", "joint_m_step", "n_shared_parameters", "tie"),
    "damped_m_step": ("joint_m_step", "n_shared_parameters", "tie"),
}
"""For each method, the optional members that could bypass it."""


class Component(ABC, Generic[S]):
    """An immutable distribution that can summarise weighted rows and improve itself from the summary.

    A family implements `log_density`, `e_step_stats`, `m_step`, `initialize`, `n_parameters` and
    `sample`. The other members have defaults. The type argument is the family's statistics.
    """

    is_noise: ClassVar[bool] = False
    """Whether rows that belong to this component are labelled −1."""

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


class Statistics:
    """A base for attrs classes of sums: `+` adds them field by field."""

    def __add__(self, other: Self) -> Self:
        fields = attrs.fields(type(self))  # type: ignore[arg-type]
        return type(self)(**{f.alias: getattr(self, f.name) + getattr(other, f.name) for f in fields})


def too_few_rows(n_rows: float, needed: int) -> str | None:
    if n_rows >= needed - 1e-6:
        return None
    return f"has too few rows to fix its scale ({n_rows:.3g}, and it needs {needed})"


COLLAPSED = "has collapsed onto tied or collinear rows"
