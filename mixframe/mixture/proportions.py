"""The mixing proportions of a batch of mixtures: free, fixed, or a multinomial logit in covariates."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import attrs
import numpy as np
from scipy.special import log_softmax

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, matrix, vector
from mixframe.data.rows.block import Block
from mixframe.data.survey.design import Design, running_away
from mixframe.numerics.normal_equations import limited, solved, standard_errors, with_ridge


@attrs.frozen
class Odds:
    """One mixture's log π_g(z) = coefficients[g] · z, less a constant.

    `errors` has the largest of each term, from the curvature at the last step. They only show which terms run away.
    """

    coefficients: Array = attrs.field(converter=matrix, eq=ARRAYS_EQUAL)
    errors: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL, repr=False)
    design: Design

    def __attrs_post_init__(self) -> None:
        if not self.coefficients.shape[1:] == self.errors.shape == (len(self.design.terms),):
            raise ValueError(f"The proportions need coefficients for each of the terms {self.design.terms}.")
        if not np.isfinite(self.in_units()).all():
            raise ValueError("The coefficients of the proportions must be finite.")

    @classmethod
    def level(cls, weights: Array, design: Design) -> Self:
        """Return odds that do not yet depend on the covariates."""
        coefficients = np.zeros((len(weights), len(design.terms)))
        coefficients[:, 0] = np.log(np.maximum(weights, 1e-12))
        return cls(coefficients, np.zeros(len(design.terms)), design)

    def at(self, block: Block) -> Array:
        """Return the proportions of each row: shape (G, n)."""
        return np.exp(log_softmax(self.coefficients @ self.design.matrix(block), axis=0))

    def in_units(self) -> Array:
        """Return the log-odds against the first component, for the covariates as they were given."""
        return self.design.in_units(self.coefficients - self.coefficients[0])

    def runaways(self) -> np.ndarray:
        return running_away(self.coefficients - self.coefficients[0], self.errors)


@attrs.frozen(eq=False, slots=False)
class Proportions:
    """Free proportions, of shape (M, G). Subclasses keep in `weights` their mean over the rows."""

    weights: Array

    @staticmethod
    def of(mixtures: Sequence[Any]) -> "Proportions":
        weights, odds = np.array([mixture.weights for mixture in mixtures]), [mixture.odds for mixture in mixtures]
        if odds[0] is None:
            return (FixedProportions if mixtures[0].fixed_weights else Proportions)(weights)
        coefficients, errors = np.array([own.coefficients for own in odds]), np.array([own.errors for own in odds])
        return LogitProportions(weights, coefficients, errors, odds[0].design)

    def arguments(self, m: int) -> dict[str, Any]:
        """Return those of one `Mixture` that describe its proportions."""
        return {"weights": self.weights[m].copy()}

    def evaluate(self, block: Block) -> tuple[Array, Callable[[Array], Any]]:
        """Return log π, which broadcasts to (M, G, n), and a function from such weights to any further sums."""
        return np.log(self.weights)[..., None], _no_sums

    def updated(self, shares: Array, sums: Any, steps: Array, is_noise: np.ndarray) -> "Proportions":
        """Do the M-step, given the components' shares of the rows."""
        return Proportions(shares)

    def leap(self, earlier: Self) -> "Proportions":
        weights = np.maximum(2 * self.weights - earlier.weights, self.weights / 2)
        return Proportions(weights / weights.sum(axis=1, keepdims=True))


def _no_sums(weights: Array) -> float:
    return 0.0


class FixedProportions(Proportions):
    def arguments(self, m: int) -> dict[str, Any]:
        return super().arguments(m) | {"fixed_weights": True}

    def updated(self, shares: Array, sums: Any, steps: Array, is_noise: np.ndarray) -> Proportions:
        return FixedProportions(keeping_proportions(self.weights, shares, is_noise))

    def leap(self, earlier: Self) -> Proportions:
        return self


@attrs.frozen(eq=False, slots=False)
class LogitProportions(Proportions):
    """Stacked `Odds`. They take Newton's step on Σ t log π(z), with the first component held."""

    coefficients: Array
    errors: Array
    design: Design

    def arguments(self, m: int) -> dict[str, Any]:
        return super().arguments(m) | {"odds": Odds(self.coefficients[m], self.errors[m], self.design)}

    def evaluate(self, block: Block) -> tuple[Array, Callable[[Array], Any]]:
        terms = self.design.matrix(block)
        log_weights = self.coefficients @ terms
        log_weights -= log_weights.max(axis=1, keepdims=True)
        shares = np.exp(log_weights)
        total = shares.sum(axis=1, keepdims=True)

        def summarize(weights: Array) -> Array:
            """Return the curvature, with the gradient and the total weight as two more columns."""
            (size, count, n), k, of_rows = weights[:, 1:].shape, len(terms), weights.sum(axis=1, keepdims=True)
            each = (shares[:, 1:] / total)[:, :, None] * terms
            weighted = each * of_rows[:, None]
            sums = np.empty((size, count * k, count * k + 2))
            sums[..., :-2] = -weighted.reshape(size, -1, n) @ each.reshape(size, -1, n).mT
            for g, gram in enumerate((weighted @ terms.T).swapaxes(0, 1)):
                sums[:, g * k : (g + 1) * k, g * k : (g + 1) * k] += gram
            sums[..., -2] = (weights[:, 1:] @ terms.T - weighted.sum(axis=-1)).reshape(size, -1)
            sums[..., -1] = of_rows.sum(axis=-1)
            return sums

        return log_weights - np.log(total), summarize

    def updated(self, shares: Array, sums: Any, steps: Array, is_noise: np.ndarray) -> Proportions:
        if shares.shape[1] == 1:
            return self
        curvature, change = with_ridge(sums[..., :-2], sums[:, 0, -1:]), np.zeros(self.coefficients.shape)
        change[:, 1:] = solved(curvature, sums[..., -2:-1]).reshape(change[:, 1:].shape)
        coefficients = self.coefficients + steps[:, None, None] * limited(change, self.coefficients, (1, 2))
        errors = standard_errors(curvature).reshape(change[:, 1:].shape).max(axis=1)
        return LogitProportions(shares, coefficients, errors, self.design)

    def leap(self, earlier: Self) -> Proportions:
        change = limited(self.coefficients - earlier.coefficients, self.coefficients, (1, 2))
        return attrs.evolve(self, coefficients=self.coefficients + change)


def keeping_proportions(fixed: Array, free: Array, is_noise: np.ndarray) -> Array:
    """Keep the clusters' weights in their fixed proportions. That of noise is still estimated."""
    if not is_noise.any() or is_noise.all():
        return fixed
    fixed_share, free_share = (weights[..., ~is_noise].sum(axis=-1, keepdims=True) for weights in (fixed, free))
    return np.where(is_noise, free, fixed * (free_share / fixed_share))
