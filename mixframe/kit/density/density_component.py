"""A family from its density alone, fitted by scoring steps on numerical derivatives."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, Self

import attrs
import numpy as np
from scipy.linalg import block_diag

from mixframe.basics.aliases import Array, Seed
from mixframe.basics.arguments import generator, whole_number
from mixframe.basics.fields import replace, vector
from mixframe.basics.memory import require_memory
from mixframe.data.floors import Contact, DataSummary, Floor
from mixframe.kit.degeneracy import collapse, too_few_rows
from mixframe.kit.density.constraints import Orthogonal, PositiveDefinite, Real
from mixframe.kit.density.ensemble import Target, ensemble_sample
from mixframe.kit.density.first_moments import floor_for, moments_within
from mixframe.kit.density.limits import Limit, Site, limit_of
from mixframe.kit.density.scoring import ScoreStats, mended_information, misleads, scoring_step
from mixframe.kit.density.stationary import off_stationary_point
from mixframe.kit.density.symmetries import reorderings, whole_turns
from mixframe.protocol.base import Component
from mixframe.protocol.stack import checked_log_density
from mixframe.protocol.support import (
    Support,
    declared_support,
    fold_rows,
    possible_rows,
    supports_of,
    unwrap_rows,
)

_DIFFERENCE = 1e-6
_NEGLIGIBLE = 1e-15
"""Rows with less than this share of the largest weight cannot change the sums, and are skipped."""


def _names(value: Iterable[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(sorted(value))


@attrs.frozen(slots=False)
class DensityComponent(Component[ScoreStats]):
    """A family that needs only its parameters and `log_density`.

    A subclass is a frozen attrs class whose fields are declared with `real`, `positive`, `interval`,
    `positive_definite` or `orthogonal`. Other fields are options, and need a default. `Family` can
    set an option or fix a parameter. A pass evaluates the density once or twice for each free parameter.

    The default `sample` is a Markov chain, so it is approximate and slow; override it if you can.

    A fit sets three keyword-only fields: `floor`, the names of the `fixed_parameters`, and `rows_mean`,
    the weighted mean of the component's rows.
    """

    floor: Floor | None = attrs.field(default=None, kw_only=True, repr=False)
    fixed_parameters: tuple[str, ...] = attrs.field(default=(), converter=_names, kw_only=True, repr=False)
    rows_mean: Array | None = attrs.field(
        default=None, converter=attrs.converters.optional(vector), kw_only=True, repr=False, eq=False
    )

    @fixed_parameters.validator
    def _check_fixed_parameters(self, _: Any, names: tuple[str, ...]) -> None:
        if names and (unknown := set(names) - set(self._constraints())):
            raise ValueError(f"{type(self).__name__} has no parameter {min(unknown)!r} to fix.")

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.evaluate is Component.evaluate:
            # This one calls the subclass's own methods, so it bypasses nothing.
            cls.evaluate = DensityComponent.evaluate  # type: ignore[method-assign]

    @classmethod
    def _constraints(cls) -> dict[str, Real]:
        found = {f.name: f.metadata["constraint"] for f in attrs.fields(cls) if "constraint" in f.metadata}
        if not found:
            raise TypeError(
                f"{cls.__name__} has no parameters. Decorate it with @attrs.frozen, and declare them with "
                "mixframe.kit.real, positive, interval, positive_definite or orthogonal."
            )
        return found

    @cached_property
    def _free_parameters(self) -> dict[str, tuple[Real, Array]]:
        constraints = self._constraints().items()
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
        return next((len(value) for name in self._constraints() if (value := getattr(self, name)).ndim), 1)

    @cached_property
    def _column_supports(self) -> tuple[Support, ...]:
        return supports_of(self, self.n_features)

    @cached_property
    def _site(self) -> Site:
        p, supports = self.n_features, self._column_supports
        floor = floor_for(supports, self.floor or Floor.around(np.ones(p)))
        center = self.rows_mean if self.rows_mean is not None and len(self.rows_mean) == p else floor.spread
        rotations = (getattr(self, name) for name, c in self._constraints().items() if isinstance(c, Orthogonal))
        axes = next((rotation for rotation in rotations if len(rotation) == p), None)
        return Site(floor, center, np.array([support.discrete for support in supports]), axes)

    @cached_property
    def _parameter_limits(self) -> dict[str, Limit]:
        return {name: limit_of(c, value, self._site) for name, (c, value) in self._free_parameters.items()}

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

    def evaluate(self, X: Array) -> tuple[Array, Callable[[Array], ScoreStats]]:
        return self._supported_log_density(X), partial(self.e_step_stats, X)

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary, **options: Any) -> Self:
        moments = moments_within(supports_of(cls, X.shape[1]), X, weights, data)
        starts = {name: constraint.first_value(moments) for name, constraint in cls._constraints().items()}
        start = cls(**starts | cls._settings(starts, options), floor=data.floor, rows_mean=moments.mean)._lifted()
        require_memory(4 * start.n_parameters**2, f"Scoring with {start.n_parameters:,} parameters")
        return off_stationary_point(start, X, weights, start._rows_around(moments.sd))

    def adapt(self, data: DataSummary, **options: Any) -> Self:
        supports_of(self, len(data.center))
        settings = self._settings({name: getattr(self, name) for name in self._constraints()}, options)
        center = data.center if self.rows_mean is None else self.rows_mean
        return attrs.evolve(self, floor=data.floor, rows_mean=center, **settings)._lifted()

    def _adapt_keeping_options(self, data: DataSummary) -> Self:
        return self.adapt(data, **{name: getattr(self, name) for name in self.fixed_parameters})

    @classmethod
    def _settings(cls, values: Mapping[str, Array], options: Mapping[str, Any]) -> dict[str, Any]:
        """Turn options into arguments of the constructor. Those that name a parameter fix it."""
        fixed = {}
        for name, constraint in cls._constraints().items():
            if name in options:
                given, shape = np.asarray(options[name], dtype=float), values[name].shape
                if given.shape not in ((), shape):
                    raise ValueError(
                        f"{name} has shape {shape}, and cannot be fixed at a value of shape {given.shape}."
                    )
                fixed[name] = constraint.filled(given, shape)
        return {**options, **fixed, "fixed_parameters": tuple(fixed)}

    def _lifted(self) -> Self:
        limits = self._parameter_limits.items()
        return replace(self, **{name: np.array(limit.lift(getattr(self, name)), order="C") for name, limit in limits})

    def e_step_stats(self, X: Array, weights: Array) -> ScoreStats:
        return self._score_stats(X, weights)

    def _score_stats(self, X: Array, weights: Array) -> ScoreStats:
        # The start needs these even if a subclass has statistics of its own.
        total, site, k = weights.sum(), self._site, self.n_parameters
        counted = weights > _NEGLIGIBLE * weights.max(initial=0)
        if declared_support(self) is not None:
            counted &= possible_rows(self._column_supports, X)
        if not counted.all():
            X, weights = X.T.compress(counted, axis=1).T, weights[counted]
        scores, curvature = self._derivatives(X, weights) if len(X) else (np.empty((k, 0)), np.zeros(k))
        offset = weights.dot(unwrap_rows(self._column_supports, X, site.center) - site.center)
        return ScoreStats(total, scores.dot(weights), (scores * weights).dot(scores.T), curvature, offset)

    def _derivatives(self, X: Array, weights: Array) -> tuple[Array, Array]:
        """Return the rows' scores, of shape (k, n), and `ScoreStats.curvature`."""
        here, floor, k = self.log_density(X), self._site.floor, 0
        scores, curvature = np.empty((self.n_parameters, len(X))), np.zeros(self.n_parameters)
        with np.errstate(invalid="ignore"):
            for name, (constraint, value) in self._free_parameters.items():
                for change in np.eye(constraint.n_free(value)) * _DIFFERENCE:
                    up = self._with({name: constraint.move(value, change, floor)}).log_density(X)
                    if constraint.relative and not self._rests_on_floor:
                        scores[k] = up - here
                    else:
                        down = self._with({name: constraint.move(value, -change, floor)}).log_density(X)
                        scores[k] = (up - down) / 2
                        curvature[k] = weights.dot(_finite_or_zero(2 * here - up - down))
                    k += 1
        return _finite_or_zero(scores) / _DIFFERENCE, curvature / _DIFFERENCE**2

    def m_step(self, stats: ScoreStats) -> Self:
        return self._stepped(stats, 1.0)

    def damped_m_step(self, stats: ScoreStats, step: float) -> Self:
        return self._stepped(stats, step)

    def _stepped(self, stats: ScoreStats, step: float) -> Self:
        if step == 0 or not self.n_parameters:
            return self
        change = scoring_step(stats.score, self._information(stats), stats.weight)
        return replace(self._moved(step * change), rows_mean=self._site.center + stats.offset / stats.weight)

    def _by_parameter(self, coordinates: Array) -> dict[str, Array]:
        parts, first = {}, 0
        for name, (constraint, value) in self._free_parameters.items():
            parts[name] = coordinates[first : first + constraint.n_free(value)]
            first += len(parts[name])
        return parts

    def _information(self, stats: ScoreStats) -> Array:
        if not (self._rests_on_floor or misleads(stats)):
            return stats.outer
        curvature, pressed = stats.curvature.copy(), []
        scores, curvatures = self._by_parameter(stats.score), self._by_parameter(curvature)
        for name, limit in self._parameter_limits.items():
            pressed.append(limit.pressed(scores[name]))
            constraint = self._free_parameters[name][0]
            unmeasured = constraint.relative and not self._rests_on_floor
            # The rows do not resist a shear along their ties, but the floor does.
            if unmeasured or (limit.resting and isinstance(constraint, PositiveDefinite)):
                np.maximum(curvatures[name], stats.weight, out=curvatures[name])
        return mended_information(stats, curvature, block_diag(*pressed))

    def _moved(self, change: Array) -> Self:
        fields = {}
        for name, own in self._by_parameter(change).items():
            constraint, value = self._free_parameters[name]
            moved = constraint.move(value, own, self._site.floor)
            fields[name] = np.array(self._parameter_limits[name].stop(moved), order="C")
        return self._with(fields) if self._site.axes is None else self._with(fields)._lifted()

    def _with(self, values: Mapping[str, Array]) -> Self:
        """Change some parameters. The floor along an axis changes as it turns, and a scale that rests on it follows."""
        new = replace(self, **values)
        if self._site.axes is None or not self._rests_on_floor:
            return new
        limits = self._parameter_limits.items()
        return replace(
            new, **{name: np.asarray(limit.carried(getattr(new, name), new._site)) for name, limit in limits}
        )

    def _floor_contacts(self) -> list[Contact]:
        contacts = [contact for limit in self._parameter_limits.values() for contact in limit.contacts()]
        return [c for c in dict.fromkeys(contacts) if not self._site.discrete[list(c.columns)].all()]

    def degeneracy(self, n_rows: float) -> str | None:
        if not self.n_parameters or self._site.discrete.all():
            return None  # The likelihood is bounded.
        full = any(value.ndim == 2 for _, value in self._free_parameters.values())
        return too_few_rows(n_rows, self.n_features + 1 if full else 2) or collapse(self, n_rows)

    def _estimates(self) -> dict[str, Array]:
        return {name: value for name, (_, value) in self._free_parameters.items()}

    def _aligned_to(self, reference: Self) -> Self:
        X, aligned = np.concatenate([self._rows_around(size * self._site.floor.spread) for size in (1, 0.01)]), self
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
        return fold_rows(self._column_supports, self._site.center + np.maximum(sd, self._site.discrete) * noise)

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Draw n rows, approximately, from parallel Markov chains."""
        p, site = self.n_features, self._site
        values = [value for name in self._constraints() if (value := getattr(self, name)).shape in ((), (p,))]
        middle = [
            support.lower + support.width / 2 if support.width < np.inf else 0.5 for support in self._column_supports
        ]
        guesses = np.array([np.full(p, guess) for guess in (*values, site.center, middle, 0.0)])
        target = Target(type(self).__name__, self._supported_log_density, self._column_supports)
        return ensemble_sample(target, guesses, site.floor.spread, whole_number(n, "n", 0), generator(rng))


def _finite_or_zero(values: Array) -> Array:
    """A row on the edge of the support, or beyond it, must not spoil the sums."""
    return np.where(np.isfinite(values), values, 0)
