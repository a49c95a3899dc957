"""The 14 eigen-decomposed structures of Celeux and Govaert (1995), on stacks of scatter matrices.

Component g has the scale matrix λ D A D', with volume λ, shape A (diagonal, determinant 1) and
orientation D. A structure's three letters say whether volume, shape and orientation are Equal
across components, Vary, or are the Identity.

Matrices are (M, G, p, p) for M mixtures, or (M, G, p) variances if the orientation is I. `shares`,
of shape (M, G), are the components' sizes, and sum to one in each mixture.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import choice
from mixframe.numerics.matrices import cayley, diagonal_of, symmetric

STRUCTURES = (*("EII", "VII", "EEI", "VEI", "EVI", "VVI"), *("EEE", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV"))
_ALIASES = {"full": "VVV", "tied": "EEE", "diag": "VVI", "spherical": "VII", "E": "EII", "V": "VII"}
"""scikit-learn's names, and mclust's for one column."""

_MOST_ROUNDS = 100
_VOLUME_TOLERANCE = 1e-4
"""The likelihood's error is about the square of this."""
_MOST_TRIALS = 8
_ROUNDING = 1e-13


def structure_name(name: Any) -> str:
    name = choice(name, "structure", (*STRUCTURES, *_ALIASES))
    return _ALIASES.get(name, name)


def is_diagonal(structure: str) -> bool:
    return structure[2] == "I"


def count_parameters(structure: str, p: int, letters: str) -> int:
    """Count the parameters of one scale matrix in the parts marked by any of `letters`."""
    sizes = 1, p - 1, p * (p - 1) // 2
    return sum(size for letter, size in zip(structure, sizes, strict=True) if letter in letters)


def rows_needed(structure: str, p: int) -> int:
    """Return the fewest rows that fix the parts of the matrix that a component does not share."""
    return p + 1 if structure[2] == "V" else 2 if "V" in structure else 1


def impose(structure: str, scatters: Array, shares: Array, current: Array, turn: bool) -> Array:
    """Return the scale matrices of this structure that are most likely for positive definite scatters.

    Iterative solutions start from `current`, so they never do worse. Common axes take one step from
    those of `current`, or none without `turn`.
    """
    volume, shape, orientation = tuple(structure)
    if orientation == "I":
        return _eigenvalues(volume, shape, scatters, shares, current)
    if shape == "E" and orientation == "E":
        return _proportional(volume, scatters, shares, current)
    if shape == "V" and orientation == "V":
        if volume == "V":
            return scatters
        volumes = np.exp(np.linalg.slogdet(scatters)[1] / scatters.shape[-1])
        return scatters * (np.vecdot(shares, volumes)[:, None] / volumes)[..., None, None]
    if orientation == "V":
        values, axes = np.linalg.eigh(scatters)
        values = np.maximum(values, 1e-15 * values[..., -1:])
        return _compose(axes, _eigenvalues(volume, shape, values, shares, diagonal_of(current)))
    return _common_axes(volume, scatters, shares, current, turn)


def _blend(shares: Array, values: Array) -> Array:
    """Sum over the components of each mixture, keeping their axis."""
    return (shares[:, None] @ values.reshape(*shares.shape, -1)).reshape(len(shares), 1, *values.shape[2:])


def _compose(axes: Array, values: Array) -> Array:
    return symmetric((axes * values[..., None, :]) @ axes.mT)


def _settled(improve: Callable[[Array], Array], volumes: Array) -> Array:
    """Iterate volumes to their fixed point. Each mixture stops by itself, so that no other affects it."""
    moving = np.ones((len(volumes), 1), dtype=bool)
    for _ in range(_MOST_ROUNDS):
        previous, volumes = volumes, np.where(moving, improve(volumes), volumes)
        moving = np.maximum.reduce(np.abs(volumes / previous - 1), 1, keepdims=True) > _VOLUME_TOLERANCE
        if not np.count_nonzero(moving):
            break
    return volumes


def _eigenvalues(volume: str, shape: str, variances: Array, shares: Array, current: Array) -> Array:
    """Constrain the variances along known axes. `current` is the diagonal of the present matrices."""
    size, p = variances.shape[1:]
    if shape == "V":
        if volume == "V":
            return variances
        volumes = np.exp(np.add.reduce(np.log(variances), -1) / p)
        return variances * (np.vecdot(shares, volumes)[:, None] / volumes)[..., None]
    if shape == "I":
        variances = (np.add.reduce(variances, -1, keepdims=True) / p).repeat(p, -1)
    if volume == "E":
        return _blend(shares, variances).repeat(size, 1)
    if shape == "I":
        return variances

    def improve(volumes: Array) -> Array:
        return np.vecdot(variances, 1 / _blend(shares * p / volumes, variances))

    volumes = _settled(improve, np.add.reduce(current, -1))
    return volumes[..., None] * _blend(shares / volumes, variances)


def _proportional(volume: str, scatters: Array, shares: Array, current: Array) -> Array:
    """EEE and VEE: one matrix, times a volume for each component."""
    volumes, p = np.ones_like(shares), scatters.shape[-1]

    def improve(volumes: Array) -> Array:
        precision = np.linalg.inv(_blend(shares * p / volumes, scatters))
        return np.vecdot(scatters.reshape(*shares.shape, -1), precision.reshape(len(shares), 1, -1))

    if volume == "V":
        volumes = _settled(improve, np.add.reduce(diagonal_of(current), -1))
    return volumes[..., None, None] * symmetric(_blend(shares / volumes, scatters))


def _common_axes(volume: str, scatters: Array, shares: Array, current: Array, turn: bool) -> Array:
    """EVE and VVE: turn every pair of axes at once by its own best angle, and by less if that does not gain."""
    least = 1e-15 * np.add.reduce(diagonal_of(scatters), -1, keepdims=True)

    def assess(axes: Array) -> list[Array]:
        turned = axes.mT @ scatters @ axes
        variances = np.maximum(diagonal_of(turned), least)
        values = _eigenvalues(volume, "V", variances, shares, variances)
        # At these values the trace in the likelihood is constant, and only the determinants differ.
        cost = np.vecdot(shares, np.add.reduce(np.log(values), -1))
        return [axes, turned, values, cost]

    # Matrices with common axes commute, so any blend of them has those axes.
    axes, turned, values, cost = assess(np.linalg.eigh(_blend(shares, current))[1])
    if not turn:
        return _compose(axes, values)
    precisions = shares[..., None] / values
    sines = np.add.reduce(turned * precisions[..., None, :], 1)
    crossed = diagonal_of(turned).mT @ precisions
    cosines = crossed - diagonal_of(crossed)[:, None, :]
    half_turn = np.arctan2(sines.mT - sines, (cosines + cosines.mT) * 0.5)[:, None] * 0.25
    for _ in range(_MOST_TRIALS):
        trial = assess(axes @ cayley(half_turn))
        if not np.count_nonzero(worse := trial[3] > cost + _ROUNDING):
            break
        half_turn[worse] /= 3
    else:
        trial[0][worse], trial[2][worse] = axes[worse], values[worse]
    return _compose(trial[0], trial[2])
