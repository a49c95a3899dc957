"""A family from its density alone, fitted by scoring steps on numerical derivatives."""

from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Seed
from mixframe.basics.arguments import generator, whole_number
from mixframe.basics.fields import replace
from mixframe.basics.memory import require_memory
from mixframe.components.base import COLLAPSED, Component, Statistics, too_few_rows
from mixframe.data.floors import DataSummary, Floor
from mixframe.kit.constraints import Real
from mixframe.kit.ensemble import ensemble_sample

_DIFFERENCE = 1e-6
_LONGEST_MOVE = 2.0


@attrs.frozen(eq=False)
class ScoreStats(Statistics):
    """Weighted sums of 1, of the rows' scores and of their outer products."""

    weight: float
    score: Array
    outer: Array


@attrs.frozen(slots=False)
class DensityComponent(Component[ScoreStats]):
    """A family that needs only its parameters and `log_density`.

    A subclass is a frozen attrs class whose fields are declared with `real`, `positive`,
    `positive_definite` or `orthogonal`. Other fields are options: they need a default, and
    `Family` can set them. An iteration evaluates the density 2k + 1 times for k parameters.

    The default `sample` is a Markov chain, so it is approximate and slow; override it if you can.
    """

    floor: Floor | None = attrs.field(default=None, kw_only=True, repr=False)

    @classmethod
    def _constraints(cls) -> dict[str, Real]:
        found = {f.name: f.metadata["constraint"] for f in attrs.fields(cls) if "constraint" in f.metadata}
        if not found:
            raise TypeError(
                f"{cls.__name__} has no parameters. Decorate it with @attrs.frozen, and declare them with "
                "mixframe.kit.real, positive, positive_definite or orthogonal."
            )
        return found

    def _parameters(self) -> list[tuple[str, Real, Array]]:
        return [(name, constraint, getattr(self, name)) for name, constraint in self._constraints().items()]

    @property
    def n_parameters(self) -> int:
        return sum(constraint.n_free(value) for _, constraint, value in self._parameters())

    @property
    def n_features(self) -> int:
        if self.floor:
            return len(self.floor.spread)
        return next((len(value) for _, _, value in self._parameters() if value.ndim), 1)

    @cached_property
    def _floor(self) -> Floor:
        return self.floor or Floor.around(np.ones(self.n_features))

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary, **options: Any) -> Self:
        moments = data.moments(X, weights)
        starts = {name: constraint.first_value(moments) for name, constraint in cls._constraints().items()}
        start = cls(**starts, **options, floor=data.floor)
        require_memory(4 * start.n_parameters**2, f"Scoring with {start.n_parameters:,} parameters")
        return start

    def adapt(self, data: DataSummary, **options: Any) -> Self:
        return attrs.evolve(self, floor=data.floor, **options)

    def e_step_stats(self, X: Array, weights: Array) -> ScoreStats:
        scores = []
        for name, constraint, value in self._parameters():
            for change in np.eye(constraint.n_free(value)) * _DIFFERENCE:
                up, down = (replace(self, **{name: constraint.move(value, c, self._floor)}) for c in (change, -change))
                with np.errstate(invalid="ignore"):
                    scores.append((up.log_density(X) - down.log_density(X)) / (2 * _DIFFERENCE))
        # A row outside the support has no weight here, and must not spoil the sums.
        matrix = np.nan_to_num(np.array(scores), posinf=0, neginf=0)
        return ScoreStats(weights.sum(), matrix.dot(weights), (matrix * weights).dot(matrix.T))

    def m_step(self, stats: ScoreStats) -> Self:
        return self._stepped(stats, 1.0)

    def damped_m_step(self, stats: ScoreStats, step: float) -> Self:
        return self._stepped(stats, step)

    def _stepped(self, stats: ScoreStats, step: float) -> Self:
        """Take the step of Berndt, Hall, Hall and Hausman: the outer products stand in for the Hessian."""
        if step == 0:
            return self
        size = np.sqrt(np.diag(stats.outer)) + 1e-8 * np.sqrt(stats.weight)
        information = stats.outer / np.outer(size, size) + 1e-8 * np.eye(len(size))
        change = np.linalg.solve(information, stats.score / size) / size
        # Limit a long move by damping it, which spares the directions that the rows do fix.
        damping = 1e-8 * stats.weight
        while np.abs(change).max() > _LONGEST_MOVE:
            change = np.linalg.solve(information + np.diag(damping / size**2), stats.score / size) / size
            damping *= 10
        values = {}
        for name, constraint, value in self._parameters():
            own, change = np.split(change, [constraint.n_free(value)])
            moved = constraint.lift(constraint.move(value, step * own, self._floor), self._floor)
            values[name] = np.array(moved, order="C")
        return replace(self, **values)

    def degeneracy(self, n_rows: float) -> str | None:
        parameters = self._parameters()
        full = any(value.ndim == 2 for _, _, value in parameters)
        collapsed = any(constraint.collapsed(value, self._floor) for _, constraint, value in parameters)
        return too_few_rows(n_rows, self.n_features + 1 if full else 2) or (COLLAPSED if collapsed else None)

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Draw n rows, approximately, from parallel Markov chains."""
        p = self.n_features
        guesses = [value for _, _, value in self._parameters() if value.shape in ((), (p,))]
        points = np.array([np.full(p, guess) for guess in (*guesses, 0.0, 0.5)])
        return ensemble_sample(self.log_density, points, self._floor.spread, whole_number(n, "n", 0), generator(rng))
