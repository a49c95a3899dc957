"""What the families with a scale matrix share: distances, scatter, structures and floors.

Each is a regression x = μ + α u + N(0, Σ/τ) on latent u and τ, so one set of sums serves all.
"""

from abc import abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import OPTION, evolve, replace, require_finite, require_positive_definite, require_shapes
from mixframe.basics.lazy import lazy
from mixframe.data.survey.floors import Contact, Floor, floor_contacts
from mixframe.data.survey.overview import DataSummary, column_moments
from mixframe.kit.constraints import PositiveDefinite, Real
from mixframe.kit.degeneracy import collapse, too_few_rows
from mixframe.kit.fixing import Fixable, sorted_names
from mixframe.kit.full_matrix import FullMatrix
from mixframe.kit.scale.factors import FIELDS, checked_count, optional_array, require_decomposition
from mixframe.kit.scale.scale_gaps import ScaleGaps
from mixframe.kit.scale.scatter import ScatterStats
from mixframe.kit.vectorized import VectorizedComponent
from mixframe.numerics import factor_analysis, structures
from mixframe.numerics.complete import Centred, measure
from mixframe.numerics.constrained import constrain, on_floor
from mixframe.numerics.extrapolation import positive_ahead, scale_ahead
from mixframe.numerics.geometry import Ellipsoids, Geometry, Latent
from mixframe.numerics.matrices import as_matrices, diagonal_of, outer, symmetric
from mixframe.protocol.facts import Footing, Workload, usual_ample_rows
from mixframe.protocol.gap_method import Evaluation, GapMethod
from mixframe.protocol.statistics import Slopes

Expectations = Callable[[Array], tuple[Latent, Any]]
"""From the rows' weights to their latent moments, and to any sums that a family needs for its own parameters."""

_FIRST_ROUNDS = 3


@attrs.frozen(slots=False)
class ScaleComponent(Fixable, VectorizedComponent[ScatterStats]):
    """A family with a location vector and a scale matrix, and perhaps a skewness vector."""

    structure: str = attrs.field(default="VVV", converter=structures.structure_name, kw_only=True, metadata=OPTION)
    floor: Floor | None = attrs.field(default=None, kw_only=True, repr=False)
    factor_loadings: Array | None = attrs.field(
        default=None, converter=optional_array, eq=False, kw_only=True, repr=False
    )
    """Λ, of shape (p, q), after a fit with `factors=q`."""
    unique_variances: Array | None = attrs.field(
        default=None, converter=optional_array, eq=False, kw_only=True, repr=False
    )
    """The diagonal of Ψ, after such a fit."""
    fixed_parameters: tuple[str, ...] = attrs.field(default=(), converter=sorted_names, kw_only=True, repr=False)
    """The parameters that a fit leaves as they are."""

    _joint_options: ClassVar[tuple[str, ...]] = ("structure",)
    _vectors: ClassVar[tuple[str, ...]] = ("location",)
    """The fields with a value for each column: the location, and any skewness."""
    _matrix: ClassVar[str] = "scale"
    _relative_cost: ClassVar[float] = 1.0
    scale = FullMatrix()

    def __attrs_post_init__(self) -> None:
        require_shapes(self)
        scale, p, diagonal = self._scale, self.n_features, structures.is_diagonal(self.structure)
        if scale.ndim != 2 and not (diagonal and scale.ndim == 1):
            raise ValueError(
                f"{self._matrix} must be a matrix, or variances under a diagonal structure; its shape is {scale.shape}."
            )
        if scale.shape != (p,) * scale.ndim:
            raise ValueError(f"{self._matrix} has shape {scale.shape}, which does not match {p} columns.")
        require_finite(scale, self._matrix)
        vars(self)[self._matrix] = self._stored(scale, diagonal)
        require_positive_definite(self._scale, self._matrix)
        if self.factor_loadings is not None or self.unique_variances is not None:
            require_decomposition(self.factor_loadings, self.unique_variances, self._scale, self.structure)
        self._require_fixable(self.fixed_parameters)
        self._require_free_scale(self.structure != "VVV" or self._n_factors > 0)

    @staticmethod
    def _stored(scale: Array, diagonal: bool) -> Array:
        if not diagonal or scale.ndim == 1 or np.count_nonzero(scale) > np.count_nonzero(scale.diagonal()):
            return scale
        variances = scale.diagonal().copy()
        variances.setflags(write=False)
        return variances

    @property
    def _location(self) -> Array:
        return getattr(self, self._vectors[0])

    @property
    def _skewness(self) -> Array | None:
        return getattr(self, self._vectors[1]) if len(self._vectors) > 1 else None

    @property
    def _scale(self) -> Array:
        """Σ as it is stored."""
        return vars(self)[self._matrix]

    @property
    def _is_diagonal(self) -> bool:
        """Whether Σ is stored as its variances."""
        return self._scale.ndim == self._location.ndim

    @property
    def _diagonal(self) -> Array:
        return self._scale if self._is_diagonal else diagonal_of(self._scale)

    @property
    def _floor(self) -> Floor:
        return self.floor or Floor.around(np.sqrt(self._diagonal.reshape(-1, self.n_features).min(axis=0)))

    @property
    def n_features(self) -> int:
        return self._location.shape[-1]

    @property
    def _n_factors(self) -> int:
        return 0 if self.factor_loadings is None else self.factor_loadings.shape[-1]

    @property
    def joint_key(self) -> Hashable:
        return super().joint_key, self._n_factors, self._has_fixed_scale

    @property
    def n_parameters(self) -> int:
        p = self.n_features
        in_vectors = p * sum(name not in self.fixed_parameters for name in self._vectors)
        if self._n_factors:
            return in_vectors + factor_analysis.count_parameters(p, self._n_factors)
        return in_vectors + (0 if self._has_fixed_scale else structures.count_parameters(self.structure, p, "EV"))

    @property
    def n_shared_parameters(self) -> int:
        return structures.count_parameters(self.structure, self.n_features, "E")

    # Fixed parameters

    @classmethod
    def _fixable(cls) -> dict[str, Real]:
        return {cls._vectors[0]: Real(), cls._matrix: PositiveDefinite()}

    def _is_fixed(self, name: str) -> Any:
        """Say whether a parameter is fixed. The components of a stack may differ, and get a mask of shape (M, G)."""
        names: Any = self.fixed_parameters
        if isinstance(names, tuple):
            return name in names
        return np.array([name in own for own in names.flat]).reshape(names.shape)

    @property
    def _has_fixed_scale(self) -> bool:
        """Whether Σ is fixed, in which the components of a stack agree."""
        names: Any = self.fixed_parameters
        return self._matrix in (names if isinstance(names, tuple) else names.item(0))

    def _marking_fixed(self, names: Collection[str]) -> dict[str, Any]:
        """Return the fields that say that these parameters are fixed, and no others."""
        return {"fixed_parameters": tuple(names)}

    def _require_free_scale(self, is_constrained: bool) -> None:
        if is_constrained and self._has_fixed_scale:
            raise ValueError(f"A fixed {self._matrix} cannot be combined with a structure or with factors.")

    def _about_fixed_location(self, stats: ScatterStats) -> ScatterStats:
        """Return statistics for which least squares moves no fixed location: those of a fit with no intercept."""
        fixed = self._is_fixed(self._vectors[0])
        if not np.count_nonzero(fixed):
            return stats
        return replace(stats, ty=stats.ty * ~fixed[..., None], tu=stats.tu * ~fixed)

    # Starting

    @classmethod
    def _workload(cls, options: Mapping[str, Any]) -> Workload:
        return Workload(_is_diagonal(options.get("structure", "VVV")), cls._relative_cost)

    @classmethod
    def _first_moments(cls, X: Array, weights: Array, data: DataSummary, structure: str) -> tuple[Array, Array]:
        """Return the mean, and the covariance in the form that the structure stores."""
        if _is_diagonal(structure):
            return column_moments(data, X, weights)
        moments = data.moments(X, weights)
        return moments.mean, moments.covariance

    def adapt(self, data: DataSummary, *, structure: str = "VVV", **options: Any) -> Self:
        fixed = self._fixed_values(options)
        options = {name: value for name, value in options.items() if name not in self._fixable()}
        keeps_form = _is_diagonal(structure)
        options[self._matrix] = self._scale if keeps_form else getattr(self, self._matrix)
        # A user's family may have a field of this name, with a meaning of its own.
        factors = None if "factors" in attrs.fields_dict(type(self)) else options.pop("factors", None)
        changes = options | fixed | self._marking_fixed(fixed)
        new = evolve(self, structure=structure, floor=data.floor, **dict.fromkeys(FIELDS), **changes)
        return new._with_factors(factors, self.unique_variances if factors == self._n_factors else None)

    def _with_factors(self, factors: int | None, unique: Array | None = None) -> Self:
        """Replace Σ by a nearby one with that many factors. The search starts from Ψ = `unique`, if given."""
        if factors is None:
            return self
        self._require_free_scale(True)
        q = checked_count(factors, self.structure, self.n_features)
        fields = {"unique_variances": self._diagonal / 2 if unique is None else unique}
        for _ in range(_FIRST_ROUNDS):
            fields = self._factored(self._scale[None], fields["unique_variances"][None], q)
            fields = {name: value[0] for name, value in fields.items()}
        return replace(self, **fields)

    def _adapt_keeping_options(self, data: DataSummary) -> Self:
        if self.floor is None:
            fixed = {name: getattr(self, name) for name in self._fixable() if self._is_fixed(name)}
            new = self.adapt(data, **self._own_options() | fixed)
        else:
            new = replace(self, floor=data.floor)
        return new if new._n_factors else new._with_factors(self._n_factors or None, self.unique_variances)

    # Methods of a stacked instance

    @classmethod
    def _stack(cls, mixtures: Sequence[Sequence[Self]]) -> Self:
        # A start may hold full matrices under a diagonal structure, and a stack must store all in one form.
        if structures.is_diagonal(mixtures[0][0].structure) and not all(c._is_diagonal for r in mixtures for c in r):
            stored = [[cls._stored(c._scale, True) for c in row] for row in mixtures]
            compact = all(scale.ndim == 1 for row in stored for scale in row)
            mixtures = [
                [
                    replace(c, **{cls._matrix: scale if compact else getattr(c, cls._matrix)})
                    for c, scale in zip(row, scales, strict=True)
                ]
                for row, scales in zip(mixtures, stored, strict=True)
            ]
        stacked = super()._stack(mixtures)
        return stacked if mixtures[0][0]._n_factors else replace(stacked, **dict.fromkeys(FIELDS))

    @lazy
    def _ellipsoids(self) -> Ellipsoids:
        return Ellipsoids(self._location, self._scale, self._skewness)

    @abstractmethod
    def _kernel(self, geometry: Geometry) -> tuple[Array, Expectations]:
        """Return the log-densities, and a function from the rows' weights to their latent moments.

        It sees the rows only through their geometry, so the same code serves complete rows and rows with gaps.
        """

    def _evaluate(self, columns: Array) -> tuple[Array, Callable[[Array], ScatterStats]]:
        return self._evaluate_on(measure(self._ellipsoids, columns))

    def _gap_method(self) -> GapMethod:
        return ScaleGaps(self._ellipsoids, self._kernel, self._evaluate_on)

    def _evaluate_on(self, geometry: Geometry) -> tuple[Array, Callable[[Array], ScatterStats]]:
        log_density, expect = self._kernel(geometry)
        return log_density, lambda weights: ScatterStats.of(geometry, weights, *expect(weights))

    def _with_slopes(self, columns: Array, terms: Array) -> Evaluation:
        """Given the latent weights, the coefficients are a weighted least squares problem."""
        ellipsoids = self._ellipsoids
        log_density, expect = self._kernel(geometry := Centred(ellipsoids, columns))

        def summarize(weights: Array) -> tuple[ScatterStats, Slopes]:
            latent, extra = expect(weights)
            stats, weighted = ScatterStats.of(geometry, weights, latent, extra), (latent.t[..., None, :] * terms).mT
            pulls = (columns - ellipsoids.location[..., None]) @ weighted
            if latent.tu is not None and ellipsoids.skewness is not None:
                pulls -= outer(ellipsoids.skewness, latent.tu @ terms.T)
            precision, weight = ellipsoids.precision, stats.weight[..., None]
            if ellipsoids.is_diagonal:
                precision = precision[..., None] * np.eye(precision.shape[-1])
            return stats, Slopes(precision @ pulls, terms @ weighted, precision * weight[..., None], weight)

        return log_density, summarize

    def _constrained(self, scatter: Array, weights: Array, changes: dict[str, Any], *, valid: bool) -> Self:
        """Make the changes, and take the most likely scale matrices that have the structure and obey the floor.

        `valid` says that the present matrices already do, so that they can be kept if they are likelier.
        """
        current, floor = self._scale, self._floor
        if self._has_fixed_scale:
            return replace(self, **changes)
        if not self._is_diagonal:
            scatter = symmetric(scatter)
        if self.unique_variances is not None:
            return replace(self, **changes, **self._factored(scatter, self.unique_variances, self._n_factors))
        if structures.is_diagonal(self.structure) and not self._is_diagonal:
            scatter, current, valid = diagonal_of(scatter), diagonal_of(current), False
        scale = constrain(self.structure, scatter, weights, current, floor.variances, valid)
        return replace(self, **changes, **{self._matrix: scale})

    def _factored(self, scatter: Array, unique: Array, q: int) -> dict[str, Array]:
        """Return the fields Σ, Λ and Ψ after one step of factor analysis on the scatter."""
        parts = factor_analysis.improve(scatter, unique, q, self._floor.variances)
        return {self._matrix: factor_analysis.compose(*parts), **dict(zip(FIELDS, parts, strict=True))}

    def _held_by_floor(self) -> np.ndarray:
        bounded = self._scale if self.unique_variances is None else self.unique_variances
        return on_floor(self.structure, bounded, self._floor.variances)

    def _tie(self, weights: Array) -> Self:
        return self._constrained(self._scale, weights, {}, valid=False)

    def _leap(self, earlier: Self, lengths: Array) -> Self:
        return replace(self, **self._ahead(earlier, lengths[:, None]))._tie(np.ones(self._location.shape[:2]))

    def _ahead(self, earlier: Self, reach: Array) -> dict[str, Array]:
        """Return the fields that a leap changes. `reach` has shape (M, 1)."""
        reach = reach[..., None]
        changes = {n: getattr(self, n) + reach * (getattr(self, n) - getattr(earlier, n)) for n in self._vectors}
        if self.unique_variances is not None and earlier.unique_variances is not None:
            changes["unique_variances"] = positive_ahead(self.unique_variances, earlier.unique_variances, reach)
        if not self._has_fixed_scale:
            changes[self._matrix] = scale_ahead(self._scale, earlier._scale, reach)
        return changes

    # Methods of a single component

    def _normal(self, n: int, rng: np.random.Generator) -> Array:
        """Draw n rows from N(0, Σ)."""
        white = rng.standard_normal((n, self.n_features))
        return white * np.sqrt(self._scale) if self._is_diagonal else white @ np.linalg.cholesky(self._scale).T

    def _floor_contacts(self) -> list[Contact]:
        return [] if self._has_fixed_scale else floor_contacts(self._floor, self._scale, self._location)

    def _creeps(self) -> bool:
        return False

    def _footing(self) -> Footing:
        by_column = structures.is_diagonal(self.structure)
        n_directions = self._n_factors + 1 if self._n_factors else 0 if by_column else self.n_features
        return Footing(usual_ample_rows(n_directions), by_column, self._creeps, self._floor_contacts)

    def degeneracy(self, n_rows: float) -> str | None:
        if self._has_fixed_scale:
            return None  # The likelihood is bounded.
        needed = self._n_factors + 2 if self._n_factors else structures.rows_needed(self.structure, self.n_features)
        return too_few_rows(n_rows, needed) or collapse(self, n_rows)

    def marginal(self, columns: Sequence[int]) -> Self:
        keep = list(columns)
        fields = {name: getattr(self, name)[keep] for name in self._vectors}
        fields[self._matrix] = as_matrices(self._scale[keep]) if self._is_diagonal else self._scale[np.ix_(keep, keep)]
        return replace(self, **fields, **dict.fromkeys(FIELDS), structure="VVV", floor=None)

    def _mean_of_u(self) -> float:
        """Return E[u], or raise an error if x has no mean."""
        return 0.0

    def _spreads(self) -> tuple[float, float]:
        """Return E[1/τ] and the variance of u, or raise an error if x has no covariance."""
        return 1.0, 0.0

    def _law_mean(self) -> Array:
        mean_u = self._mean_of_u()
        return self._location if self._skewness is None else self._location + mean_u * self._skewness

    def _law_covariance(self) -> Array:
        stretch, variance = self._spreads()
        along = 0.0 if self._skewness is None else variance * np.outer(self._skewness, self._skewness)
        return stretch * getattr(self, self._matrix) + along

    def _law_variances(self) -> Array:
        stretch, variance = self._spreads()
        return stretch * self._diagonal + (0.0 if self._skewness is None else variance * self._skewness**2)


def _is_diagonal(structure: Any) -> bool:
    return structures.is_diagonal(structures.structure_name(structure))
