"""Scale matrices ΛΛ' + Ψ, with q columns in Λ and a diagonal Ψ, on stacks of scatter matrices S.

Given Ψ, the best Λ comes from the leading eigenvectors of Ψ^−½ S Ψ^−½. So only Ψ is searched for.
"""

from typing import NamedTuple

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.numerics.matrices import as_matrices, diagonal_of, identity, outer, symmetric

_LEAST_SHARE = 1e-6
"""Of a column's variance, Ψ keeps this much. Less would gain nothing, and spoil the eigenvalues."""
_MOST_CHANGE = 10.0
_DAMPING = 1e-3


def count_parameters(p: int, q: int) -> int:
    """Count those of Ψ and of Λ, which is known only up to a rotation."""
    return p + p * q - q * (q - 1) // 2


def most_factors(p: int) -> int:
    """Return the largest q that has no more parameters than a full matrix."""
    return max(q for q in range(p) if (p - q) ** 2 >= p + q)


def compose(loadings: Array, unique: Array) -> Array:
    return symmetric(loadings @ loadings.mT) + as_matrices(unique)


class _Profile(NamedTuple):
    """A Ψ, the eigenvalues and eigenvectors under it, which of them are factors, and log|Σ| + trace(Σ⁻¹S)."""

    unique: Array
    values: Array
    vectors: Array
    common: np.ndarray
    cost: Array


def _profile(scatters: Array, unique: Array, q: int) -> _Profile:
    roots, p = np.sqrt(unique), unique.shape[-1]
    values, vectors = np.linalg.eigh(scatters / outer(roots, roots))
    common = (values > 1) & (np.arange(p) >= p - q)
    costs = np.where(common, np.log(np.maximum(values, 1)) + 1, values) + np.log(unique)
    return _Profile(unique, values, vectors, common, np.add.reduce(costs, -1))


def improve(scatters: Array, unique: Array, q: int, least: Array) -> tuple[Array, Array]:
    """Return a Λ and a Ψ ≥ least that are at least as likely as the given Ψ with any Λ."""
    least = np.maximum(least, np.minimum(unique, _LEAST_SHARE * diagonal_of(scatters)))
    best = _profile(scatters, np.maximum(unique, least), q)
    unique, rest = best.unique, best.vectors * ~best.common[..., None, :]
    gradient = np.vecdot(rest * rest, best.values[..., None, :] - 1)
    lowest = np.maximum(least / unique, 1 / _MOST_CHANGE) - 1
    scoring = _scoring_step(gradient, np.square(rest @ rest.mT), lowest)

    # The last resort is EM's step. It never loses, but it crawls as a variance nears zero.
    waiting = np.ones(best.cost.shape, dtype=bool)
    for change in (scoring, scoring / 4, gradient):
        trial = _profile(scatters[waiting], np.maximum(unique * (1 + change), least)[waiting], q)
        gained = trial.cost <= best.cost[waiting] + 1e-13
        taken = waiting.copy()
        taken[waiting] = gained
        for held, new in zip(best, trial, strict=True):
            held[taken] = new[gained]
        waiting &= ~taken
        if not waiting.any():
            break
    return _loadings(best, q), best.unique


def _scoring_step(gradient: Array, information: Array, lowest: Array) -> Array:
    """Return relative changes of Ψ. One that would pass its limit stops there, and the others allow for that."""
    eye = identity(gradient.shape[-1])
    information = information * (1 + _DAMPING * eye) + 1e-30 * eye
    held = (gradient < 0) & (lowest > -1e-9)
    for _ in range(2):
        system = np.where(held[..., None], eye, information)
        change = np.linalg.solve(system, np.where(held, lowest, gradient)[..., None])[..., 0]
        held = held | (change < lowest)
    return np.clip(change, lowest, _MOST_CHANGE)


def _loadings(profile: _Profile, q: int) -> Array:
    """Return Λ with its strongest factor first, and with the signs that LAPACK leaves open fixed."""
    vectors, values = profile.vectors[..., : -q - 1 : -1], profile.values[..., None, : -q - 1 : -1]
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=-2)[..., None, :], -2)
    return np.sqrt(profile.unique)[..., None] * vectors * np.copysign(np.sqrt(np.maximum(values - 1, 0)), largest)
