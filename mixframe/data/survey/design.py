"""Covariates as the terms of a linear predictor."""

from collections.abc import Sequence
from typing import ClassVar, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.lazy import lazy
from mixframe.data.rows.block import Block
from mixframe.data.tables.levels import codes_of
from mixframe.data.tables.schema import Column

_LOOSE_ERROR, _FAR = 10.0, 3.0


@attrs.frozen(slots=False, cache_hash=True)
class Design:
    """Some covariates, and where each is among a block's given columns.

    The terms are the intercept, each number, and each level of a category but its first. They are centred and scaled
    as the columns say. A block without given columns stands for rows at the centre.
    """

    columns: tuple[Column, ...] = ()
    slots: tuple[int, ...] = ()

    _common_to_stack: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        if len(self.slots) != len(self.columns) or not all(type(k) is int and k >= 0 for k in self.slots):
            raise ValueError("A design needs a place for each of its columns.")

    @lazy
    def terms(self) -> tuple[str, ...]:
        return "intercept", *(term for column in self.columns for term in terms_of(column))

    @lazy
    def _line(self) -> tuple[Array, Array]:
        """The centre and the scale of each term after the intercept."""
        pairs = [(center, column.scale) for column in self.columns for center in column.center]
        center, scale = np.reshape(pairs, (len(self.terms) - 1, 2)).T
        return center, scale

    def matrix(self, block: Block) -> Array:
        """Return the terms of the rows: shape (k, n)."""
        return block.view(self, self._matrix)

    def _matrix(self, block: Block) -> Array:
        matrix, (center, scale) = np.zeros((len(self.terms), len(block.X))), self._line
        matrix[0] = 1
        if block.given is not None and self.columns:
            raw = [raw_terms(column, block.given[:, k]) for column, k in zip(self.columns, self.slots, strict=True)]
            np.subtract(np.concatenate(raw), center[:, None], out=matrix[1:])
            matrix[1:] /= scale[:, None]
            matrix[~np.isfinite(matrix)] = 0  # Only a row that the fit leaves out may lack a covariate.
        return matrix

    def in_units(self, coefficients: Array) -> Array:
        """Turn coefficients of the terms, along the last axis, into those of the covariates as they were given."""
        slopes = coefficients[..., 1:] / self._line[1]
        return np.concatenate([coefficients[..., :1] - (slopes @ self._line[0])[..., None], slopes], -1)

    def converted(self, coefficients: Array, other: "Design") -> Array:
        """Return the coefficients that say here what these say in another design with the same terms."""
        slopes = coefficients[..., 1:] / other._line[1]
        shift = slopes @ (self._line[0] - other._line[0])
        return np.concatenate([coefficients[..., :1] + shift[..., None], slopes * self._line[1]], -1)

    def located(self, given: Sequence[Column]) -> Self:
        """Return the design for blocks that have these given columns."""
        places = {(column.title, column.levels): k for k, column in enumerate(given)}
        for column in self.columns:
            if (column.title, column.levels) not in places:
                levels = f", with the levels {list(column.levels)}" * bool(column.levels)
                raise ValueError(f"A given component needs {column.heading} as a covariate of this fit{levels}.")
        return attrs.evolve(self, slots=tuple(places[column.title, column.levels] for column in self.columns))


def terms_of(column: Column) -> list[str]:
    return [f"{column.title} = {level}" for level in column.levels[1:]] if column.levels else [column.title]


def raw_terms(column: Column, values: Array) -> Array:
    """Return a covariate's terms before they are centred: shape (terms, n)."""
    return (values == codes_of(column.levels)[1:, None]).astype(float) if column.levels else values[None]


def running_away(coefficients: Array, errors: Array) -> np.ndarray:
    """Mark the coefficients on a link's scale that are large, and along which the likelihood has become flat."""
    return (np.abs(coefficients) > _FAR) & (errors > _LOOSE_ERROR)
