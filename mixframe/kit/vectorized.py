"""The base of the built-in families, whose mathematics is written once, for stacks.

An instance of such a family is one of two things:

- a *single* component, which is all that users and the rest of the package ever see; or
- a *stacked* instance, which holds G components from each of M mixtures. Its fields have the leading axes (M, G).

`_stack` makes the second from the first, and `_unstack` goes back. A stacked instance leaves its family only inside
a `VectorizedStack`. The public methods are for single components, and run the stacked ones on a stack of one.
"""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Seed
from mixframe.basics.arguments import generator, whole_number
from mixframe.basics.fields import field_values, replace
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary
from mixframe.data.tables.conversion import finite_matrix
from mixframe.gaps.observed import evaluate_observed
from mixframe.protocol.base import Component, S
from mixframe.protocol.facts import Estimates, Law
from mixframe.protocol.gap_method import Evaluation, GapMethod
from mixframe.protocol.leading_axes import map_arrays, objects, pick
from mixframe.protocol.stack import Stack


class VectorizedComponent(Component[S]):
    """A frozen attrs family with unchecked methods for stacks, behind checked methods for one component."""

    _joint_options: ClassVar[tuple[str, ...]] = ()
    """The options that components must agree in to be updated together. They and `floor` get no leading axes."""

    # Methods of a stacked instance

    @abstractmethod
    def _evaluate(self, columns: Array) -> tuple[Array, Callable[[Array], S]]:
        """Do `Stack.evaluate`, for the transposed block of shape (p, n)."""

    def _gap_method(self) -> GapMethod | None:
        """Do `Stack._gap_method`."""
        return None

    def _with_slopes(self, columns: Array, terms: Array) -> Evaluation | None:
        """Do `Stack._with_slopes`."""
        return None

    def _as_stack(self) -> Stack:
        return VectorizedStack(self)

    @abstractmethod
    def _update(self, stats: S, steps: Array) -> Self:
        """Do `Stack.m_step`."""

    def _leap(self, earlier: Self, lengths: Array) -> Self:
        """Do `Stack.extrapolate`."""
        return self

    def _tie(self, weights: Array) -> Self:
        """Do `tie` in each mixture."""
        return self

    # From one form to the other

    @classmethod
    def _stack(cls, mixtures: Sequence[Sequence[Self]]) -> Self:
        shape = len(mixtures), len(mixtures[0])
        values = [field_values(component) for row in mixtures for component in row]
        stacked = (name for name in values[0] if name != "floor" and name not in cls._joint_options)
        return replace(
            mixtures[0][0], **{name: stacked_values([own[name] for own in values], shape) for name in stacked}
        )

    def _unstack(self, m: int) -> list[Self]:
        """Return the single components of one mixture of a stacked instance."""
        arrays = {name: value[m] for name, value in field_values(self).items() if isinstance(value, np.ndarray)}
        columns = [row.tolist() if row.ndim == 1 else list(row.copy()) for row in arrays.values()]
        return [replace(self, **dict(zip(arrays, own, strict=True))) for own in zip(*columns, strict=True)]

    @cached_property
    def _stack_of_one(self) -> Self:
        return self._stack([[self]])

    @classmethod
    def as_stack(cls, mixtures: Sequence[Sequence[Self]]) -> Stack | None:
        return cls._stack(mixtures)._as_stack()

    def _as_base_stack(self) -> Stack | None:
        return self._stack_of_one._as_stack() if type(self).evaluate is VectorizedComponent.evaluate else None

    # Methods of a single component

    @abstractmethod
    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        """Do `sample`, with checked arguments."""

    @abstractmethod
    def _law_mean(self) -> Array: ...

    @abstractmethod
    def _law_variances(self) -> Array: ...

    @abstractmethod
    def _law_covariance(self) -> Array: ...

    def _own_law(self) -> Law:
        return Law(self._law_mean, self._law_variances, self._law_covariance)

    def _bounds_reached(self) -> dict[str, Any]:
        """Do `Estimates.on_bound`."""
        return {}

    def _estimates(self) -> Estimates:
        return Estimates(super()._estimates().values, self._bounds_reached)

    def _evaluate_alone(self, X: Array) -> tuple[Array, Callable[[Array], S]]:
        with np.errstate(all="ignore"):
            log_density, summarize = evaluate_observed(self._stack_of_one._as_stack(), (1, 1), Block.of(X))
        return log_density[0, 0], lambda weights: pick(summarize(weights[None, None]), (0, 0))

    def evaluate(self, X: Array) -> tuple[Array, Callable[[Array], S]]:
        return self._evaluate_alone(X)

    def log_density(self, X: Any) -> Array:
        """Return the log-density of each row: shape (n, p) to (n,). With gaps, that of its observed values."""
        return self._evaluate_alone(finite_matrix(X, self.n_features))[0]

    def e_step_stats(self, X: Any, weights: Array) -> S:
        return self._evaluate_alone(finite_matrix(X, self.n_features))[1](np.asarray(weights, dtype=float))

    @classmethod
    def _update_together(cls, components: Sequence[Self], stats: Sequence[S], step: float) -> list[Self]:
        as_arrays = [replace(s, **{name: _as_array(v) for name, v in field_values(s).items()}) for s in stats]
        stacked = map_arrays(lambda *arrays: np.array([arrays]), *as_arrays)
        return cls._stack([components])._update(stacked, np.array([float(step)]))._unstack(0)

    def m_step(self, stats: S) -> Self:
        return self._update_together([self], [stats], 1.0)[0]

    def damped_m_step(self, stats: S, step: float) -> Self:
        return self._update_together([self], [stats], step)[0]

    @classmethod
    def joint_m_step(cls, components: Sequence[Self], stats: Sequence[S], step: float) -> list[Self]:
        return cls._update_together(components, stats, step)

    @property
    def joint_key(self) -> Hashable:
        stored = field_values(self)
        return type(self), *(stored[name] for name in self._joint_options)

    @classmethod
    def tie(cls, components: Sequence[Self], weights: Array) -> list[Self]:
        return cls._stack([components])._tie(np.asarray(weights, dtype=float)[None])._unstack(0)

    def extrapolate(self, earlier: Self, length: float) -> Self:
        leap = self._stack_of_one._leap(earlier._stack_of_one, np.array([float(length)]))
        return self if leap is self._stack_of_one else leap._unstack(0)[0]

    def _adapt_keeping_options(self, data: DataSummary) -> Self:
        fields = attrs.fields_dict(type(self))  # type: ignore[arg-type]
        if "floor" not in fields:
            return self
        if field_values(self)["floor"] is not None:
            return replace(self, floor=data.floor)
        return self.adapt(data, **self._own_options())

    def _own_options(self) -> dict[str, Any]:
        """Return the options of `Family` that the component was built with."""
        options = (f for f in attrs.fields(type(self)) if f.kw_only and "option" in f.metadata)  # type: ignore[arg-type]
        return {f.name: getattr(self, f.name) for f in options if getattr(self, f.name) != f.default}

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Draw n rows, with a generator or a seed."""
        return self._draw(whole_number(n, "n", 0), generator(rng))

    def __getstate__(self) -> dict[str, Any]:
        # What is cached would double the size of a pickle.
        cached = {n for kind in type(self).__mro__ for n, v in vars(kind).items() if isinstance(v, cached_property)}
        return {name: value for name, value in vars(self).items() if name not in cached}


def _as_array(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, np.generic) else value


def stacked_values(values: Sequence[Any], shape: tuple[int, ...]) -> np.ndarray:
    """Stack the values of one field. Anything but numbers and arrays of one shape is kept as objects."""
    first = values[0]
    if isinstance(first, np.ndarray) and all(getattr(value, "shape", None) == first.shape for value in values):
        return np.array(values).reshape(*shape, *first.shape)
    if all(isinstance(value, float | int | np.number | np.bool_) for value in values):
        return np.array(values).reshape(shape)
    return objects(values, shape)


@attrs.frozen(eq=False, slots=False)
class VectorizedStack(Stack):
    """A stacked instance behind the public interface of a stack."""

    stacked: VectorizedComponent[Any]

    def evaluate(self, X: Array) -> tuple[Array, Callable[[Array], Any]]:
        log_density, summarize = self.stacked._evaluate(X.T)
        # A row so far out that its terms overflow gives inf − inf, and has no density.
        log_density[np.isnan(log_density)] = -np.inf
        return log_density, summarize

    def _gap_method(self) -> GapMethod | None:
        return self.stacked._gap_method()

    def _with_slopes(self, columns: Array, terms: Array) -> Evaluation | None:
        return self.stacked._with_slopes(columns, terms)

    def m_step(self, stats: Any, steps: Array) -> Self:
        return type(self)(self.stacked._update(stats, steps))

    def _tied(self, weights: Array) -> Stack:
        is_own = type(self.stacked).tie.__func__ is not VectorizedComponent.tie.__func__  # type: ignore[attr-defined]
        return super()._tied(weights) if is_own else type(self)(self.stacked._tie(weights))

    def components(self, m: int) -> Sequence[Component[Any]]:
        return self.stacked._unstack(m)

    def extrapolate(self, earlier: Self, lengths: Array) -> Self:
        leap = self.stacked._leap(earlier.stacked, lengths)
        return self if leap is self.stacked else type(self)(leap)
