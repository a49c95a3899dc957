"""A family from its density alone, fitted by Newton steps on numerical derivatives."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Self

import attrs
import numpy as np
from scipy.linalg import block_diag

from mixframe.basics.aliases import Array, Seed
from mixframe.basics.arguments import generator, whole_number
from mixframe.basics.fields import replace, vector
from mixframe.basics.memory import require_memory
from mixframe.data.survey.floors import Contact, Floor
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.constraints import Orthogonal, PositiveDefinite, Real, declared_constraints
from mixframe.kit.degeneracy import collapse, too_few_rows
from mixframe.kit.density.ensemble import Target, ensemble_sample
from mixframe.kit.density.first_moments import floor_for, moments_within
from mixframe.kit.density.limits import Limit, Surroundings, limit_of
from mixframe.kit.density.stationary import off_stationary_point
from mixframe.kit.density.symmetries import reorderings, whole_turns
from mixframe.kit.fixing import Fixable, sorted_names
from mixframe.kit.newton import ScoreStats, newton_step, score_sums
from mixframe.protocol.base import Component
from mixframe.protocol.facts import Estimates, Footing, Workload, usual_ample_rows
from mixframe.protocol.stack import checked_log_density
from mixframe.protocol.support import (
    Support,
    declared_support,
    fold_rows,
    possible_rows,
    supports_of,
    unwrap_rows,
)

_NUDGES = {True: 1e-4, False: 1e-6}
"""The step of a numerical derivative, by whether the coordinate is relative. If not, a narrow component needs less."""
_NEGLIGIBLE = 1e-15
"""Rows with less than this share of the largest weight cannot change the sums, and are skipped."""


@attrs.frozen(eq=False)
class DensityStats(ScoreStats):
    """The sums for a Newton step, and the weighted sum of the rows about `rows_mean`."""

    offset: Array


@attrs.frozen(slots=False)
class DensityComponent(Fixable, Component[DensityStats]):
    """A family that needs only its parameters and `log_density`.

    A subclass is a frozen attrs class whose fields are declared with `real`, `positive`, `interval`,
    `simplex`, `positive_definite` or `orthogonal`. Other fields are options, and need a default. `Family`
    can set an option or fix a parameter. A pass evaluates the density twice for each free parameter.

    The default `sample` is a Markov chain, so it is approximate and slow; override it if you can.

    A fit sets three keyword-only fields: `floor`, the names of the `fixed_parameters`, and `rows_mean`,
    the weighted mean of the component's rows.
    """

    floor: Floor | None = attrs.field(default=None, kw_only=True, repr=False)
    fixed_parameters: tuple[str, ...] = attrs.field(default=(), converter=sorted_names, kw_only=True, repr=False)
    rows_mean: Array | None = attrs.field(
        default=None, converter=attrs.converters.optional(vector), kw_only=True, repr=False, eq=False
    )

    @fixed_parameters.validator
    def _check_fixed_parameters(self, _: Any, names: tuple[str, ...]) -> None:
        self._require_fixable(names)

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.evaluate is Component.evaluate:
            # This one calls the subclass's own methods, so it bypasses nothing.
            cls.evaluate = DensityComponent.evaluate  # type: ignore[method-assign]

    @classmethod
    def _fixable(cls) -> dict[str, Real]:
        found = declared_constraints(cls)
        if not found:
            raise TypeError(
                f"{cls.__name__} has no parameters. Decorate it with @attrs.frozen, and declare them with "
                "mixframe.kit.real, positive, interval, simplex, positive_definite or orthogonal."
            )
        return found

    @cached_property
    def _free_parameters(self) -> dict[str, tuple[Real, Array]]:
        constraints = self._fixable().items()
        return {name: (c, getattr(self, name)) for name, c in constraints if name not in self.fixed_parameters}

    @property
    def n_parameters(self) -> int:
        return sum(constraint.n_free(value) for constraint, value in self._free_parameters.values())

    @property
    def n_features(self) -> int:
        if self.floor:
            return len(self.floor.spread)
        if isinstance(declared := declared_support(type(self)), tuple):
            return len(declared)
        return next((len(value) for name in self._fixable() if (value := getattr(self, name)).ndim), 1)

    @cached_property
    def _column_supports(self) -> tuple[Support, ...]:
        return supports_of(self, self.n_features)

    @cached_property
    def _surroundings(self) -> Surroundings:
        p, supports = self.n_features, self._column_supports
        floor = floor_for(supports, self.floor or Floor.around(np.ones(p)))
        center = self.rows_mean if self.rows_mean is not None and len(self.rows_mean) == p else floor.spread
        rotations = (getattr(self, name) for name, c in self._fixable().items() if isinstance(c, Orthogonal))
        axes = next((rotation for rotation in rotations if len(rotation) == p), None)
        return Surroundings(floor, center, np.array([support.discrete for support in supports]), axes)

    @cached_property
    def _parameter_limits(self) -> dict[str, Limit]:
        return {name: limit_of(c, value, self._surroundings) for name, (c, value) in self._free_parameters.items()}

    @cached_property
    def _rests_on_floor(self) -> bool:
        return any(limit.resting for limit in self._parameter_limits.values())

    def _supported_log_density(self, X: Array) -> Array:
        """Return `log_density` within the declared support, and −inf elsewhere."""
        if declared_support(self) is None or (inside := possible_rows(self._column_supports, X)).all():
            return checked_log_density(self, self.log_density(X), len(X))
        values = np.full(len(X), -np.inf)
        if inside.any():
            values[inside] = self.log_density(X.T.compress(inside, axis=1).T)
        return values

    def evaluate(self, X: Array) -> tuple[Array, Callable[[Array], DensityStats]]:
        return self._supported_log_density(X), partial(self.e_step_stats, X)

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary, **options: Any) -> Self:
        moments = moments_within(supports_of(cls, X.shape[1]), X, weights, data)
        starts = {name: constraint.first_value(moments) for name, constraint in cls._fixable().items()}
        start = cls(**starts | cls._settings(starts, options), floor=data.floor, rows_mean=moments.mean)._lifted()
        require_memory(4 * start.n_parameters**2, f"Scoring with {start.n_parameters:,} parameters")
        return off_stationary_point(start, X, weights, start._rows_around(moments.sd))

    def adapt(self, data: DataSummary, **options: Any) -> Self:
        supports_of(self, len(data.center))
        settings = self._settings({name: getattr(self, name) for name in self._fixable()}, options)
        center = data.center if self.rows_mean is None else self.rows_mean
        return attrs.evolve(self, floor=data.floor, rows_mean=center, **settings)._lifted()

    def _adapt_keeping_options(self, data: DataSummary) -> Self:
        return self.adapt(data, **{name: getattr(self, name) for name in self.fixed_parameters})

    @classmethod
    def _settings(cls, values: Mapping[str, Array], options: Mapping[str, Any]) -> dict[str, Any]:
        """Turn options into arguments of the constructor. Those that name a parameter fix it."""
        named = (name for name in values if options.get(name) is not None)
        fixed = {name: cls._filled_fixed(name, options[name], values[name].shape) for name in named}
        others = {name: value for name, value in options.items() if name not in values}
        return {**others, **fixed, "fixed_parameters": tuple(fixed)}

    def _lifted(self) -> Self:
        limits = self._parameter_limits.items()
        return replace(self, **{name: np.array(limit.lift(getattr(self, name)), order="C") for name, limit in limits})

    def e_step_stats(self, X: Array, weights: Array) -> DensityStats:
        return self._score_stats(X, weights)

    def _score_stats(self, X: Array, weights: Array) -> DensityStats:
        # The start needs these even if a subclass has statistics of its own.
        total, around, k = weights.sum(), self._surroundings, self.n_parameters
        counted = weights > _NEGLIGIBLE * weights.max(initial=0)
        if declared_support(self) is not None:
            counted &= possible_rows(self._column_supports, X)
        if not counted.all():
            X, weights = X.T.compress(counted, axis=1).T, weights[counted]
        scores, curvature = self._derivatives(X, weights) if len(X) else (np.empty((k, 0)), np.zeros(k))
        offset = weights.dot(unwrap_rows(self._column_supports, X, around.center) - around.center)
        return DensityStats(total, *score_sums(scores, weights), curvature, offset)

    def _derivatives(self, X: Array, weights: Array) -> tuple[Array, Array]:
        """Return the rows' scores, of shape (k, n), and `ScoreStats.curvature`."""
        here, floor, k = self.log_density(X), self._surroundings.floor, 0
        scores, curvature = np.empty((self.n_parameters, len(X))), np.zeros(self.n_parameters)
        with np.errstate(invalid="ignore"):
            for name, (constraint, value) in self._free_parameters.items():
                nudge = _NUDGES[constraint.relative]
                for change in np.eye(constraint.n_free(value)) * nudge:
                    up = self._with({name: constraint.move(value, change, floor)}).log_density(X)
                    down = self._with({name: constraint.move(value, -change, floor)}).log_density(X)
                    scores[k] = (up - down) / (2 * nudge)
                    curvature[k] = weights.dot(_finite_or_zero(2 * here - up - down)) / nudge**2
                    k += 1
        return _finite_or_zero(scores), curvature

    def m_step(self, stats: DensityStats) -> Self:
        return self._stepped(stats, 1.0)

    def damped_m_step(self, stats: DensityStats, step: float) -> Self:
        return self._stepped(stats, step)

    def _stepped(self, stats: DensityStats, step: float) -> Self:
        if step == 0 or not self.n_parameters:
            return self
        change = self._newton_step(stats, np.ones(self.n_parameters, dtype=bool))
        return replace(self._moved(step * change), rows_mean=self._surroundings.center + stats.offset / stats.weight)

    def _by_parameter(self, coordinates: Array) -> dict[str, Array]:
        parts, first = {}, 0
        for name, (constraint, value) in self._free_parameters.items():
            parts[name] = coordinates[first : first + constraint.n_free(value)]
            first += len(parts[name])
        return parts

    def _newton_step(self, stats: DensityStats, free: np.ndarray) -> Array:
        curvature, pressed = stats.curvature.copy(), []
        scores, curvatures = self._by_parameter(stats.score), self._by_parameter(curvature)
        for name, limit in self._parameter_limits.items():
            pressed.append(limit.pressed(scores[name]))
            if limit.resting and isinstance(self._free_parameters[name][0], PositiveDefinite):
                # The rows do not resist a shear along their ties, but the floor does.
                np.maximum(curvatures[name], stats.weight, out=curvatures[name])
        return newton_step(attrs.evolve(stats, curvature=curvature), block_diag(*pressed), free)

    def _moved(self, change: Array) -> Self:
        fields = {}
        for name, own in self._by_parameter(change).items():
            constraint, value = self._free_parameters[name]
            moved = constraint.move(value, own, self._surroundings.floor)
            fields[name] = np.array(self._parameter_limits[name].stop(moved), order="C")
        return self._with(fields) if self._surroundings.axes is None else self._with(fields)._lifted()

    def _with(self, values: Mapping[str, Array]) -> Self:
        """Change some parameters. The floor along an axis changes as it turns, and a scale that rests on it follows."""
        new = replace(self, **values)
        if self._surroundings.axes is None or not self._rests_on_floor:
            return new
        limits = self._parameter_limits.items()
        return replace(
            new, **{name: np.asarray(limit.carried(getattr(new, name), new._surroundings)) for name, limit in limits}
        )

    @classmethod
    def _workload(cls, options: Mapping[str, Any]) -> Workload:
        return Workload(cost=4.0)

    def _footing(self) -> Footing:
        return Footing(usual_ample_rows(self.n_features), contacts=self._floor_contacts)

    def _floor_contacts(self) -> list[Contact]:
        contacts = [contact for limit in self._parameter_limits.values() for contact in limit.contacts()]
        return [c for c in dict.fromkeys(contacts) if not self._surroundings.discrete[list(c.columns)].all()]

    def degeneracy(self, n_rows: float) -> str | None:
        if not self.n_parameters or self._surroundings.discrete.all():
            return None  # The likelihood is bounded.
        full = any(value.ndim == 2 for _, value in self._free_parameters.values())
        return too_few_rows(n_rows, self.n_features + 1 if full else 2) or collapse(self, n_rows)

    def _estimates(self) -> Estimates:
        return Estimates({name: value for name, (_, value) in self._free_parameters.items()}, self._bounds_reached)

    def _bounds_reached(self) -> dict[str, Any]:
        return {name: constraint.is_on_bound(value) for name, (constraint, value) in self._free_parameters.items()}

    def _aligned_to(self, reference: Self) -> Self:
        X, aligned = (
            np.concatenate([self._rows_around(size * self._surroundings.floor.spread) for size in (1, 0.01)]),
            self,
        )
        with np.errstate(all="ignore"):
            expected = self._supported_log_density(X)
            if not np.isfinite(expected).any():
                return self
            for name, (constraint, _) in self._free_parameters.items():
                target = getattr(reference, name)
                if isinstance(constraint, Orthogonal):
                    guesses = reorderings(aligned._free_parameters, name, target)
                elif type(constraint) is Real:
                    guesses = whole_turns(name, getattr(aligned, name), target, self._column_supports)
                else:
                    continue
                for guess in guesses:
                    candidate = replace(aligned, **{key: np.array(v, order="C") for key, v in guess.items()})
                    if np.allclose(candidate._supported_log_density(X), expected, 1e-9, 1e-9, equal_nan=True):
                        aligned = candidate
                        break
        return aligned

    def _rows_around(self, sd: Array) -> Array:
        """Return fixed rows about the mean, enough to tell values of the parameters apart. They are no sample."""
        noise = np.random.default_rng(0).standard_normal((2 * self.n_parameters + 20, self.n_features))
        return fold_rows(
            self._column_supports, self._surroundings.center + np.maximum(sd, self._surroundings.discrete) * noise
        )

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Draw n rows, approximately, from parallel Markov chains."""
        p, around = self.n_features, self._surroundings
        values = [value for name in self._fixable() if (value := getattr(self, name)).shape in ((), (p,))]
        middle = [
            support.lower + support.width / 2 if support.width < np.inf else 0.5 for support in self._column_supports
        ]
        guesses = np.array([np.full(p, guess) for guess in (*values, around.center, middle, 0.0)])
        target = Target(type(self).__name__, self._supported_log_density, self._column_supports)
        return ensemble_sample(target, guesses, around.floor.spread, whole_number(n, "n", 0), generator(rng))


def _finite_or_zero(values: Array) -> Array:
    """A row on the edge of the support, or beyond it, must not spoil the sums."""
    return np.where(np.isfinite(values), values, 0)
