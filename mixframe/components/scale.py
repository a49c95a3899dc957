"""What the families with a scale matrix share: whitening, scatter, structures and floors.

Each is a regression x = μ + α u + N(0, Σ/τ) on latent u and τ, so one set of sums serves all.
"""

import math
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from mixframe.basics.aliases import Array
from mixframe.basics.fields import OPTION, replace, require_positive_definite, require_shapes
from mixframe.components.base import COLLAPSED, Statistics, too_few_rows
from mixframe.components.fused import FusedComponent
from mixframe.data.floors import DataSummary, Floor
from mixframe.numerics import structures

LOG_2PI = float(np.log(2 * np.pi))


@attrs.frozen(eq=False)
class ScatterStats(Statistics):
    """Weighted sums of 1, τ, τy and τyy', then of τu, τu² and τuy, where y = x − μ.

    `extra` holds the sums that a family needs for parameters of its own.
    """

    weight: float
    t: float
    ty: Array
    tyy: Array
    tu: float = 0.0
    tuu: float = 0.0
    tuy: Array | float = 0.0
    extra: float = 0.0

    def center(self) -> tuple[Array, Array]:
        """Return the shift of μ and the new Σ, with α = 0."""
        shift = self.ty / self.t
        return shift, (self.tyy - shift[:, None] * self.ty) / self.weight

    def regress(self) -> tuple[Array, Array, Array]:
        """Return the shift of μ, the new α and the new Σ."""
        shift, scatter = self.center()
        mean_u = self.tu / self.t
        variation = max(self.tuu - mean_u * self.tu, 1e-12 * self.tuu)
        skewness = (self.tuy - mean_u * self.ty) / variation
        scatter -= skewness[:, None] * (skewness * (variation / self.weight))
        return shift - mean_u * skewness, skewness, scatter


def scatter_sums(centred: Array, weights: Array) -> tuple[float, Array, Array]:
    """Return the weighted sums of 1, y and yy' over the columns y of `centred`."""
    # Unlike `@`, `dot` lets other threads run while it computes a small result.
    return np.add.reduce(weights), centred.dot(weights), (centred * weights).dot(centred.T)


def squared_lengths(columns: Array) -> Array:
    return np.einsum("ij,ij->j", columns, columns)


@attrs.frozen(slots=False)
class ScaleComponent(FusedComponent[ScatterStats]):
    """A family with a location vector and a scale matrix, and perhaps a skewness vector."""

    structure: str = attrs.field(default="VVV", converter=structures.structure_name, kw_only=True, metadata=OPTION)
    floor: Floor | None = attrs.field(default=None, kw_only=True, repr=False)

    _vectors: ClassVar[tuple[str, ...]] = ("location",)
    """The fields with a value for each column, the location first."""
    _matrix: ClassVar[str] = "scale"

    def __attrs_post_init__(self) -> None:
        require_shapes(self)
        require_positive_definite(self._scale, self._matrix)

    @property
    def _location(self) -> Array:
        return getattr(self, self._vectors[0])

    @property
    def _scale(self) -> Array:
        return getattr(self, self._matrix)

    @property
    def _floor(self) -> Floor:
        return self.floor or Floor.around(np.sqrt(np.diag(self._scale)))

    @property
    def n_features(self) -> int:
        return len(self._location)

    @property
    def n_parameters(self) -> int:
        p = self.n_features
        return len(self._vectors) * p + structures.count_parameters(self.structure, p, "EV")

    @property
    def n_shared_parameters(self) -> int:
        return structures.count_parameters(self.structure, self.n_features, "E")

    @property
    def joint_key(self) -> Hashable:
        return type(self), self.structure

    @cached_property
    def _whitening(self) -> tuple[Array, float]:
        """L⁻¹ and the log of the normal constant, where Σ = LL'."""
        factor, failed = dpotrf(self._scale, 1)
        if failed:
            raise np.linalg.LinAlgError(f"the {self._matrix} matrix is not positive definite")
        constant = -sum(map(math.log, factor.diagonal().tolist())) - len(factor) * LOG_2PI / 2
        return dtrtri(factor, 1)[0], constant

    def _whiten(self, columns: Array) -> tuple[Array, Array]:
        centred = columns - self._location[:, None]
        return centred, self._whitening[0].dot(centred)

    def _normal(self, n: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((n, self.n_features)) @ np.linalg.cholesky(self._scale).T

    @abstractmethod
    def _update(self, stats: ScatterStats, step: float) -> tuple[dict[str, Any], Array]:
        """Return the new values of the other fields, and the unconstrained scale matrix."""

    @classmethod
    def _update_all(cls, components: Sequence[Self], stats: Sequence[ScatterStats], step: float) -> list[Self]:
        changes, scatters = [], []
        for component, sums in zip(components, stats, strict=True):
            change, scatter = component._update(sums, step)
            changes.append(change)
            scatters.append((scatter + scatter.T) * 0.5)
        for change, scale in zip(changes, cls._constrain(components, scatters, [s.weight for s in stats]), strict=True):
            change[cls._matrix] = scale
        return [replace(component, **change) for component, change in zip(components, changes, strict=True)]

    @staticmethod
    def _constrain(components: Sequence["ScaleComponent"], scatters: Sequence[Array], weights: Any) -> Any:
        lifted = [c._floor.lift(m) for c, m in zip(components, scatters, strict=True)]
        structure = components[0].structure
        if structure == "VVV":
            return lifted
        current = np.array([c._scale for c in components])
        return structures.constrain(structure, np.array(lifted), np.array(weights), current)

    def m_step(self, stats: ScatterStats) -> Self:
        return self._update_all([self], [stats], 1.0)[0]

    def damped_m_step(self, stats: ScatterStats, step: float) -> Self:
        return self._update_all([self], [stats], step)[0]

    @classmethod
    def joint_m_step(cls, components: Sequence[Self], stats: Sequence[ScatterStats], step: float) -> list[Self]:
        return cls._update_all(components, stats, step)

    @classmethod
    def tie(cls, components: Sequence[Self], weights: Array) -> list[Self]:
        scales = cls._constrain(components, [c._scale for c in components], weights)
        return [replace(c, **{cls._matrix: m}) for c, m in zip(components, scales, strict=True)]

    def extrapolate(self, earlier: Self, length: float) -> Self:
        # Stop short of losing more than half of the scale in any direction.
        whitener = self._whitening[0]
        shrinkage = np.linalg.eigvalsh(whitener @ (earlier._scale - self._scale) @ whitener.T)[-1]
        length = min(length, 0.5 / max(shrinkage, 1e-300))
        pairs = ((name, getattr(self, name), getattr(earlier, name)) for name in (*self._vectors, self._matrix))
        return replace(self, **{name: now + length * (now - before) for name, now, before in pairs})

    def adapt(self, data: DataSummary, *, structure: str = "VVV", **options: Any) -> Self:
        return attrs.evolve(self, structure=structure, floor=data.floor, **options)

    def degeneracy(self, n_rows: float) -> str | None:
        scarce = too_few_rows(n_rows, structures.rows_needed(self.structure, self.n_features))
        return scarce or (COLLAPSED if self._floor.touches(self._scale) else None)

    def marginal(self, columns: Sequence[int]) -> Self:
        keep = list(columns)
        fields = {name: getattr(self, name)[keep] for name in self._vectors}
        fields[self._matrix] = self._scale[np.ix_(keep, keep)]
        return replace(self, **fields, structure="VVV", floor=None)
