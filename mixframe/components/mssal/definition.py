"""The multiple scaled shifted asymmetric Laplace distribution (Franczak et al. 2015)."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import choice, number
from mixframe.basics.fields import ARRAYS_EQUAL, OPTION, replace, vector
from mixframe.basics.lazy import lazy
from mixframe.basics.memory import require_memory
from mixframe.components.mssal import latent_solver, scoring_solver
from mixframe.components.mssal.laplace_axes import Axes, least_gamma
from mixframe.components.mssal.laplace_line import LaplaceGaps
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.rotated.rotated_component import Part, Rotated
from mixframe.kit.rotated.turning import to_columns
from mixframe.protocol.facts import Law
from mixframe.protocol.gap_method import GapMethod
from mixframe.protocol.leading_axes import choose

_SOLVERS = ("scoring", "latent")
_MAX_RATIO = 50.0


def _solver(value: str) -> str:
    return choice(value, "solver", _SOLVERS)


def _max_ratio(value: float) -> float:
    return number(value, "max_ratio", 1)


def _gamma(scales: Array, skewness: Array) -> Array:
    """Return γ, the sum of the right and left scales s₊ and s₋ of each axis; α = s₊ − s₋ and a = 2s₊s₋."""
    return np.sqrt(skewness * skewness + 2.0 * scales)


@attrs.frozen(slots=False)
class MSSAL(Rotated):
    """The MSSAL distribution: independent asymmetric Laplace variables along rotated axes.

    With y = D'(x − μ) and γ = √(α² + 2a) for each axis, f(x) = ∏ exp(−(γ|y| − αy)/a) / γ.

    Parameters
    ----------
    location : array-like of shape (p,)
        μ, the mode.
    rotation : array-like of shape (p, p)
        D, orthogonal. Its columns are the axes.
    scales : array-like of shape (p,)
        a, the diagonal of the paper's A; positive.
    skewness : array-like of shape (p,)
        α = AD'β, for each axis.
    solver : {"scoring", "latent"}, default "scoring"
        How it is fitted: by exact scales and a scoring step, or by the paper's EM.
    max_ratio : float, default 50
        The scoring solver's bound on the ratio of the two tails of an axis. Without one a tail can
        vanish, and new rows just beyond it would get no density.
    axes : {"free", "shared", "columns"}, default "free"
        Whether a fit gives each component its own D, one D to all, or the identity.
    fixed : tuple of str, default ()
        Which of `location` and `scales` a fit leaves as they are.
    """

    skewness: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL)
    solver: str = attrs.field(default="scoring", converter=_solver, kw_only=True, metadata=OPTION)
    max_ratio: float = attrs.field(default=_MAX_RATIO, converter=_max_ratio, kw_only=True, metadata=OPTION)
    _softens: bool = attrs.field(default=True, init=False, eq=False, repr=False)

    _joint_options: ClassVar[tuple[str, ...]] = ("axes", "fixed", "solver", "max_ratio", "_softens")
    signed_parameters: ClassVar[tuple[str, ...]] = ("skewness",)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.solver == "latent" and self.max_ratio != _MAX_RATIO:
            raise ValueError("max_ratio is an option of the scoring solver; the latent solver has no bound.")

    @property
    def beta(self) -> Array:
        """The paper's skewness vector, β = DA⁻¹α."""
        return to_columns(self._frame, self.skewness / self.scales)

    @property
    def n_parameters(self) -> int:
        return (3 - len(self.fixed)) * self.n_features + self._n_angles

    @property
    def _gamma(self) -> Array:
        return _gamma(self.scales, self.skewness)

    @property
    def _widths(self) -> Array:
        return self._gamma / math.sqrt(2 * math.pi)

    @lazy
    def _units(self) -> Array:  # type: ignore[override]
        return scoring_solver.window(self.scales) if self.solver == "scoring" else np.ones_like(self.scales)

    @lazy
    def _terms(self) -> tuple[Array, Array, Array]:
        """The factors of z and of |z| in the log-density, as rows, and its constant."""
        gamma, rates = self._gamma, self._units / self.scales
        constant = np.add.reduce(np.log(gamma), -1, keepdims=True)
        return (self.skewness * rates)[..., None, :], (gamma * rates)[..., None, :], constant

    def _evaluate_axes(self, z: Array, part: Part) -> tuple[Array, Callable[[Array], Any]]:
        (tilt, kink, constant), turns = self._terms, self._axes_option != "columns"
        log_density = (tilt[part] @ z - kink[part] @ np.abs(z))[..., 0, :]
        log_density -= constant[part]
        if self.solver == "latent":
            scales = self.scales[part]
            return log_density, partial(latent_solver.summarize, z, _gamma(scales, self.skewness[part]), scales, turns)
        return log_density, partial(scoring_solver.summarize, z, turns, self._softens)

    def _axis_scores(self, z: Array) -> Array:
        tilt, kink, _ = self._terms
        return kink.mT * np.sign(z) - tilt.mT

    def _gap_method(self) -> GapMethod:
        return super()._gap_method() if self._frame is None else LaplaceGaps(self)

    def _draw_axes(self, n: int, rng: np.random.Generator) -> Array:
        rises, falls = rng.standard_exponential((2, n, self.n_features))
        return (self._gamma + self.skewness) / 2 * rises - (self._gamma - self.skewness) / 2 * falls

    def _axis_means(self) -> Array:
        return self.skewness

    def _axis_variances(self) -> Array:
        return self.scales + self.skewness**2

    def _own_law(self) -> Law:
        has_own_density = type(self).log_density is not MSSAL.log_density
        return (
            super()._own_law() if has_own_density else super()._own_law()._replace(characteristic=self._characteristic)
        )

    def _characteristic(self, columns: Sequence[int], t: Array) -> np.ndarray:
        frame, result = self._frame, np.ones(len(t), dtype=complex)
        for k, j in enumerate(columns if frame is None else range(self.n_features)):
            u = t[:, k] if frame is None else t @ frame[list(columns), j]
            drift = 1j * self.skewness[j] * u
            result *= np.exp(-drift) / (1 - drift + self.scales[j] * u * u / 2)
        return result

    @classmethod
    def initialize(
        cls,
        X: Array,
        weights: Array,
        data: DataSummary,
        *,
        solver: str = "scoring",
        max_ratio: float = _MAX_RATIO,
        axes: str = "free",
        **fixed: Any,
    ) -> Self:
        start = cls(*cls._principal_axes(X, weights, data, axes), np.zeros(X.shape[1]), axes=axes)
        return start.adapt(data, solver=solver, max_ratio=max_ratio, axes=axes, **fixed)

    def adapt(
        self,
        data: DataSummary,
        *,
        solver: str = "scoring",
        max_ratio: float = _MAX_RATIO,
        axes: str = "free",
        **options: Any,
    ) -> Self:
        new = self._adapted(data, axes, options, solver=solver, max_ratio=max_ratio)
        if new.solver == "latent" and new._axes_option != "columns":
            require_memory(6 * self.n_features**3, f"The latent solver on {self.n_features:,} columns")
        return replace(new, _softens=scoring_solver.needs_softening(data))

    def _adapt_keeping_options(self, data: DataSummary) -> Self:
        return replace(super()._adapt_keeping_options(data), _softens=scoring_solver.needs_softening(data))

    @property
    def _most_skewness(self) -> Array:
        """The |α| at which one tail of an axis is `max_ratio` times the other."""
        return (self.max_ratio - 1) * np.sqrt(self.scales / (2 * self.max_ratio))

    def _bounds_reached(self) -> dict[str, Any]:
        is_bounded = self.solver == "scoring" and self.max_ratio > 1
        return {"skewness": np.abs(self.skewness) > (1 - 1e-6) * self._most_skewness} if is_bounded else {}

    def _admissible(self) -> Self:
        scales, skewness = self.scales, self.skewness
        if self.solver == "scoring":
            limit = self._most_skewness * (1 + 1e-12)
            skewness = np.minimum(np.maximum(skewness, -limit), limit)
        stretch = np.maximum(least_gamma(self._frame, self._floor_variances) / _gamma(scales, skewness), 1.0)
        return replace(self, scales=scales * stretch**2, skewness=skewness * stretch)

    def _update(self, stats: Any, steps: Array) -> Self:
        axes, shared = Axes(self.location, self._frame, self.scales, self.skewness), self._axes_option == "shared"
        floor = self._floor_variances
        if self.solver == "scoring":
            return self._with(scoring_solver.update(axes, stats, floor, steps, self.max_ratio, shared, self.fixed))
        # The latent solver's floors can cost a little likelihood at the very end, and it has no shorter step.
        return choose(steps >= 1, self._with(latent_solver.update(axes, stats, floor, shared, self.fixed)), self)

    def _with(self, axes: Axes) -> Self:
        rotation = {} if axes.frame is None else {"rotation": axes.frame}
        return replace(self, location=axes.location, scales=axes.scales, skewness=axes.skewness, **rotation)
