"""A component whose location is linear in covariates. Users ask for one with `Regression`."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, matrix, replace, require_positive, vector
from mixframe.data.rows.block import Block
from mixframe.data.survey.design import Design
from mixframe.data.survey.floors import Contact
from mixframe.data.survey.overview import DataSummary, derived
from mixframe.gaps.imputation import gaps_filled
from mixframe.gaps.observed import evaluate_observed
from mixframe.numerics.normal_equations import fitted_plane, newton_step, with_ridge
from mixframe.protocol.base import Component
from mixframe.protocol.facts import Footing
from mixframe.protocol.gap_method import Evaluation
from mixframe.protocol.leading_axes import in_parts, pick
from mixframe.protocol.recipe import Recipe, started
from mixframe.protocol.stack import Stack, with_slopes
from mixframe.protocol.statistics import Slopes
from mixframe.wrappers.common import WrapperStack, WrapperStats
from mixframe.wrappers.conditional import Conditional
from mixframe.wrappers.location import location_name, location_of, moved

_NUDGE = 1e-6
"""The step of central differences, in standard deviations of the data."""
_VALUES_AT_ONCE = 400_000


@attrs.frozen(slots=False)
class RegressionComponent(Conditional):
    """The law of y when y − B z follows another component. It is what `Regression` fits for measurements.

    The base has the location. The first column of B only turns the plane about the component's own mean covariates,
    so that a step in the slopes does not undo the base's step in its location.

    Attributes
    ----------
    base : Component
    location : str or None
        The name of the base's location, if it is one parameter.
    nudge : ndarray of shape (p,)
        The steps of central differences.
    """

    base: Component[Any]
    coefficients: Array = attrs.field(converter=matrix, eq=ARRAYS_EQUAL)
    design: Design
    shared: tuple[bool, ...]
    location: str | None
    nudge: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL, repr=False)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        require_positive(self.nudge, "nudge")
        if not self.base.n_features == len(self.nudge) == self.n_features:
            raise ValueError(f"The regression has {self.n_features} responses, and its base {self.base.n_features}.")

    @classmethod
    def start_on_block(
        cls,
        block: Block,
        weights: Array,
        data: DataSummary,
        *,
        base: Recipe,
        design: Design,
        shared: tuple[bool, ...],
        **unbound: Any,
    ) -> Self:
        location = derived(data, ("location", base.component, *base.options), partial(location_name, base, block, data))
        coefficients = fitted_plane(design.matrix(block), block.X - data.center, weights / data.row_weight)
        residuals = block.with_values(block.X - (coefficients @ design.matrix(block)).T)
        nudge = np.maximum(_NUDGE * data.spread, 1e3 * np.spacing(np.abs(data.center)))
        fields = {"coefficients": coefficients, "design": design, "shared": shared, "location": location}
        return cls.unchecked(base=started(base, residuals, weights, data), **fields, nudge=nudge)

    def evaluate_stack(self, stack: WrapperStack, block: Block) -> Evaluation:
        terms, (base,) = self.design.matrix(block), stack.stacks
        residuals = stack.own @ terms
        np.subtract(block.X.T, residuals, out=residuals)
        own = with_slopes(base, residuals, terms) if block.patterns is None else None
        log_density, summarize = own or self._by_differences(base, residuals, terms, block.has_values)

        def summarize_all(weights: Array) -> WrapperStats:
            of_base, slopes = summarize(weights)
            return WrapperStats([of_base], np.add.reduce(weights, -1), slopes.weight, slopes)

        return np.fmax(log_density, -np.inf, out=log_density), summarize_all

    def _by_differences(self, base: Stack, residuals: Array, terms: Array, has_values: Array) -> Evaluation:
        """Do `Stack._with_slopes` for any family, and for rows with gaps."""
        log_density, summarize = _evaluate(base, residuals)

        def summarize_all(weights: Array) -> tuple[Any, Slopes]:
            return summarize(weights), Slopes.of_scores(self._scores(base, residuals), terms, weights * has_values)

        return log_density, summarize_all

    def _scores(self, base: Stack, residuals: Array) -> Array:
        """Return −∇ log f at each residual, by central differences, and zero at a gap."""
        *lead, p, n = residuals.shape
        scores, count = np.empty(residuals.shape), max(_VALUES_AT_ONCE // (2 * residuals.size), 1)
        for columns in np.array_split(np.arange(p), -(-p // count)):
            shifts = (np.eye(p)[:, columns] * self.nudge[columns])[:, None, :, None] * np.array([-1, 1])[:, None, None]
            nudged = (residuals[..., None, None, :] + shifts).reshape(*lead, p, -1)
            below, above = np.moveaxis(_evaluate(base, nudged)[0].reshape(*lead, 2, -1, n), -3, 0)
            scores[..., columns, :] = (below - above) / (2 * self.nudge[columns, None])
        return np.where(np.isfinite(scores) & ~np.isnan(residuals), scores, 0.0)

    def own_update(self, own: Array, sums: Slopes, steps: Array) -> Array:
        # The base takes the step of the location, so it is removed from the gradient.
        means = sums.gram[..., :1, :] / np.maximum(sums.gram[..., :1, :1], 1e-300)
        gradient, precision = sums.gradient - sums.gradient[..., :1] * means, sums.information
        precision = precision / np.maximum(sums.weight[..., None], 1e-300)
        change = newton_step(gradient, with_ridge(sums.gram, sums.gram[..., 0, :1]), precision, np.array(self.shared))
        return own + steps[:, None, None, None] * change

    def own_leap(self, own: Array, earlier: Array, lengths: Array) -> Array:
        return own + lengths[:, None, None, None] * (own - earlier)

    @property
    def own(self) -> Array:
        return self.coefficients

    def rebuilt(self, parts: Sequence[Component[Any]], own: Array) -> Self:
        return replace(self, base=parts[0], coefficients=own)

    def filled(self, block: Block, keys: np.ndarray | None) -> Array:
        shifts = (self.coefficients @ self.design.matrix(block)).T
        whole = gaps_filled(self.base, block.with_values(block.X - shifts), keys) + shifts
        return np.where(np.isnan(block.X), whole, block.X)

    def at(self, row: Block) -> Component[Any]:
        return moved(self.base, self.location, self.coefficients @ self.design.matrix(row)[:, 0])

    def in_units(self) -> Array:
        values = self.design.in_units(self.coefficients)
        values[:, 0] += location_of(self.base, self.location)
        return values

    @property
    def n_parameters(self) -> int:
        return self.base.n_parameters + self.coefficients[:, 1:].size

    def _footing(self) -> Footing:
        footing = super()._footing()
        return footing._replace(ample_rows=footing.ample_rows + self.n_own_terms - 1)

    def contacts(self) -> list[Contact]:
        return [Contact(contact.columns, None) for contact in super().contacts()]


def _evaluate(base: Stack, residuals: Array) -> Evaluation:
    """Evaluate each component on its own residuals, of shape (M, G, p, n)."""

    def alone(part: Any) -> Evaluation:
        return evaluate_observed(pick(base, part), (1, 1), Block.of(residuals[part][0, 0].T))

    return in_parts(alone, residuals.shape[:2], 1)
