"""The 14 eigen-decomposed structures of Celeux and Govaert (1995), on scatter matrices.

Component g has the scale matrix λ D A D', with volume λ, shape A (diagonal, determinant 1) and
orientation D. A structure's three letters say whether volume, shape and orientation are Equal
across components, Vary, or are the Identity.
"""

from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import choice
from mixframe.numerics.matrices import nearest_orthogonal

STRUCTURES = (*("EII", "VII", "EEI", "VEI", "EVI", "VVI"), *("EEE", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV"))
_ALIASES = {"full": "VVV", "tied": "EEE", "diag": "VVI", "spherical": "VII"}

_MOST_ROUNDS = 50
_TOLERANCE = 1e-11


def structure_name(name: Any) -> str:
    name = choice(name, "structure", (*STRUCTURES, *_ALIASES))
    return _ALIASES.get(name, name)


def count_parameters(structure: str, p: int, letters: str) -> int:
    """Count the parameters of one scale matrix in the parts marked by any of `letters`."""
    sizes = 1, p - 1, p * (p - 1) // 2
    return sum(size for letter, size in zip(structure, sizes, strict=True) if letter in letters)


def rows_needed(structure: str, p: int) -> int:
    """Return the fewest rows that fix the parts of the matrix that a component does not share."""
    return p + 1 if structure[2] == "V" else 2 if "V" in structure else 1


def constrain(structure: str, scatters: Array, weights: Array, current: Array) -> Array:
    """Return the scale matrices of this structure that are most likely for the given scatter.

    `scatters` (G, p, p) are the unconstrained estimates and must be positive definite; `weights`
    are the components' sizes. Iterative solutions start from `current`, so they never do worse.
    """
    shares = weights / weights.sum()
    volume, shape, orientation = tuple(structure)
    if orientation == "I":
        variances = _eigenvalues(volume, shape, np.diagonal(scatters, axis1=1, axis2=2), shares)
        return variances[:, :, None] * np.eye(scatters.shape[1])
    if shape == "E" and orientation == "E":
        return _proportional(volume, scatters, shares)
    if shape == "V" and orientation == "V":
        if volume == "V":
            return scatters
        volumes = _volumes(scatters)
        return scatters * (shares @ volumes / volumes)[:, None, None]
    if orientation == "V":
        values, axes = np.linalg.eigh(scatters)
        values = np.maximum(values, 1e-15 * values[:, -1:])
        return _compose(axes, _eigenvalues(volume, shape, values, shares))
    return _common_axes(volume, scatters, shares, current)


def _volumes(matrices: Array) -> Array:
    return np.exp(np.linalg.slogdet(matrices)[1] / matrices.shape[-1])


def _compose(axes: Array, values: Array) -> Array:
    matrices = (axes * values[:, None, :]) @ np.swapaxes(axes, -1, -2)
    return (matrices + np.swapaxes(matrices, 1, 2)) / 2


def _eigenvalues(volume: str, shape: str, variances: Array, shares: Array) -> Array:
    """Constrain the variances (G, p) along known axes."""
    if shape == "I":
        variances = np.broadcast_to(variances.mean(axis=1, keepdims=True), variances.shape)
    if shape == "V":
        volumes = np.exp(np.log(variances).mean(axis=1, keepdims=True))
        return variances if volume == "V" else variances * (shares @ volumes / volumes)
    if volume == "E":
        return np.broadcast_to(shares @ variances, variances.shape)
    volumes = np.ones(len(shares))
    for _ in range(_MOST_ROUNDS * 10):
        common = (shares / volumes) @ variances
        previous, volumes = volumes, (variances / common).mean(axis=1)
        if np.abs(volumes / previous - 1).max() < _TOLERANCE:
            break
    return np.outer(volumes, common)


def _proportional(volume: str, scatters: Array, shares: Array) -> Array:
    """EEE and VEE: one matrix, times a volume for each component."""
    common = np.tensordot(shares, scatters, 1)
    volumes = np.ones(len(shares))
    for _ in range(_MOST_ROUNDS * 10 if volume == "V" else 0):
        previous, volumes = volumes, (scatters * np.linalg.inv(common)).sum(axis=(1, 2)) / len(common)
        common = np.tensordot(shares / volumes, scatters, 1)
        if np.abs(volumes / previous - 1).max() < _TOLERANCE:
            break
    return volumes[:, None, None] * ((common + common.T) / 2)


def _common_axes(volume: str, scatters: Array, shares: Array, current: Array) -> Array:
    """EVE and VVE: alternate the eigenvalues with Browne and McNicholas's (2014) two majorisations."""
    # Matrices with common axes commute, so any blend of them has those axes.
    axes = np.linalg.eigh(np.tensordot(shares, current, 1))[1]
    widest = np.linalg.eigvalsh(scatters)[:, -1, None, None]
    objective = np.inf
    for rounds in range(_MOST_ROUNDS + 1):
        projected = scatters @ axes
        variances = np.maximum((projected * axes).sum(axis=1), 1e-15 * widest[:, 0])
        values = _eigenvalues(volume, "V", variances, shares)
        previous, objective = objective, shares @ (np.log(values) + variances / values).sum(axis=1)
        if previous - objective < _TOLERANCE or rounds == _MOST_ROUNDS:
            break
        precisions = (shares[:, None] / values)[:, None, :]
        axes = nearest_orthogonal(((widest * axes - projected) * precisions).sum(axis=0))
        slack = precisions.max(axis=2, keepdims=True) - precisions
        axes = nearest_orthogonal((scatters @ axes * slack).sum(axis=0) + 1e-12 * axes)
    return _compose(axes, values)
