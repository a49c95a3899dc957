"""Linear algebra on stacks of small matrices."""

from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from mixframe.basics.aliases import Array

_LEAST_CONDITION = 1e-12
_LONG = 2000
"""From this length of rows on, the arithmetic of a product outweighs the calls that start it."""
_FEW = 12
"""For this many matrices, a loop over LAPACK costs less than one call of `numpy.linalg`."""


@lru_cache(maxsize=8)
def identity(p: int) -> Array:
    matrix = np.eye(p)
    matrix.setflags(write=False)
    return matrix


def diagonal_of(matrices: Array) -> Array:
    return matrices.diagonal(0, -2, -1)


def as_matrices(diagonals: Array) -> Array:
    p = diagonals.shape[-1]
    matrices = np.zeros((*diagonals.shape, p))
    matrices[..., np.arange(p), np.arange(p)] = diagonals
    return matrices


def outer(a: Array, b: Array) -> Array:
    return a[..., :, None] * b[..., None, :]


def symmetric(matrices: Array) -> Array:
    return (matrices + matrices.mT) * 0.5


def apply(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def product(a: Array, b: Array) -> Array:
    """Return a @ b, but let other threads run while long rows are summed into one small matrix.

    `@` holds the interpreter's lock for those, and a large fit with `n_jobs=2` then takes 1.17 times as long.
    """
    if b.shape[-1] >= _LONG:
        return a @ b  # `dot` would first fill so long a result with zeros.
    if b.ndim == 2:
        return a.reshape(-1, a.shape[-1]).dot(b).reshape(*a.shape[:-1], -1)
    if a.shape[-1] < _LONG or a.shape[:-2] != b.shape[:-2] or not b[(0,) * (b.ndim - 2)].flags.forc:
        return a @ b  # `dot` would copy rows that lie apart.
    pairs = zip(a.reshape(-1, *a.shape[-2:]), b.reshape(-1, *b.shape[-2:]), strict=True)
    return np.array([left.dot(right) for left, right in pairs]).reshape(*a.shape[:-1], -1)


def inverse_triangular(factors: np.ndarray) -> Array:
    """Invert lower triangular matrices. A loop over LAPACK is several times as fast as NumPy's general inverse."""
    p = factors.shape[-1]
    inverses = np.array(factors, order="C")
    for matrix in inverses.reshape(-1, p, p).mT:
        dtrtri(matrix, 0, 0, 1)
    return inverses


def inverse_cholesky(matrices: Array) -> Array:
    """Return L⁻¹ for each Σ = LL'."""
    p = matrices.shape[-1]
    inverses = np.array(matrices, order="C")
    for matrix in inverses.reshape(-1, p, p).mT:
        if dpotrf(matrix, 0, 1, 1)[1]:
            raise np.linalg.LinAlgError("a scale matrix is not positive definite")
        dtrtri(matrix, 0, 0, 1)
    return inverses


def not_above(matrices: Array, least: Array) -> np.ndarray | None:
    """Mark the matrices Σ for which Σ − diag(least) is not positive definite, or return None if there are none."""
    p, excess = matrices.shape[-1], matrices.astype(float, order="C")
    excess.reshape(*matrices.shape[:-2], -1)[..., :: p + 1] -= least
    flat = excess.reshape(-1, p, p)
    if len(flat) > _FEW:
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(flat)
            return None
    failures = [dpotrf(matrix, 0, 0, 1)[1] for matrix in flat.mT]
    return np.array(failures, dtype=bool).reshape(matrices.shape[:-2]) if any(failures) else None


def conditioned(least: Array, diagonal: Array) -> Array:
    """Raise least variances to those that keep a stretched matrix positive definite in float64."""
    return np.maximum(least, _LEAST_CONDITION * diagonal)


def lifted(matrices: Array, least: Array) -> Array:
    """Return the most likely scale matrices Σ ≥ diag(least), given the most likely of all."""
    floors = conditioned(least, diagonal_of(matrices))
    low = not_above(matrices, floors)
    if low is None:
        return matrices
    eye = identity(matrices.shape[-1])
    scatter, floors = matrices[low], floors[low][..., None] * eye
    if (spoilt := not_above(scatter, diagonal_of(floors) * -0.5)) is not None:
        # Cancellation has left negative variances, as when a component shrinks onto one far row.
        units = np.sqrt(np.abs(diagonal_of(scatter[spoilt])) + least)
        values, vectors = np.linalg.eigh(scatter[spoilt] / outer(units, units))
        scatter[spoilt] = (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.mT * outer(units, units)
        floors = conditioned(least, diagonal_of(scatter))[..., None] * eye
    # Against Σ + floor, every direction that needs lifting has an eigenvalue of order one, whatever the units.
    factors = np.linalg.cholesky(scatter + floors)
    roots = inverse_triangular(factors) * np.sqrt(diagonal_of(floors))[..., None, :]
    shares, vectors = np.linalg.eigh(roots @ roots.mT)
    directions = factors @ vectors
    result = matrices.copy()
    result[low] = symmetric(scatter + (directions * np.maximum(2 * shares - 1, 0)[..., None, :]) @ directions.mT)
    return result


def nearest_orthogonal(matrix: Array) -> Array:
    """Return the orthogonal D that maximises trace(D' matrix)."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def cayley(half_turn: Array) -> Array:
    """Return the rotation (I − K)⁻¹(I + K), about exp(2K), for antisymmetric K."""
    forward = identity(half_turn.shape[-1]) + half_turn
    return np.linalg.solve(forward.mT, forward).astype(float, copy=False)
