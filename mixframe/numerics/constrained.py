"""The most likely scale matrices that have a structure and also obey a floor, Σ ≥ diag(least)."""

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.numerics.matrices import conditioned, diagonal_of, lifted, not_above
from mixframe.numerics.structures import impose, is_diagonal

_CLOSED_FORM = ("EII", "VII", "EEI", "EEE")
_ROUNDS = 3
_FAINT = 1e-4
_SLACK = 1 - 1e-9
_TOUCHING = 1.01


def constrain(structure: str, scatters: Array, sizes: Array, current: Array, least: Array, valid: bool) -> Array:
    """Impose the structure and the floor. Shapes are as in `structures`, and `sizes` have any sum.

    If `current` is `valid`, that is obeys both, the result is no less likely than it.
    """
    if structure in ("VVV", "VVI"):
        return _lift(scatters, least)
    shares = sizes / np.add.reduce(sizes, -1, keepdims=True)
    if structure in _CLOSED_FORM:
        return _lift(impose(structure, scatters, shares, current, False), least.max() if structure[1] == "I" else least)
    scatters = _lift(scatters, _FAINT * least)
    free = impose(structure, scatters, shares, current, valid)
    low = _below(free, _SLACK * least)
    if not np.count_nonzero(low):
        return free
    scatters, shares, current, result = scatters[low], shares[low], current[low], np.array(free)
    best = _floored(structure, scatters, shares, free[low], least, valid)
    if valid:
        worse = _cost(best, scatters, shares) > _cost(current, scatters, shares)
        best[worse] = current[worse]
    result[low] = best
    return result


def on_floor(structure: str, matrices: Array, least: Array) -> np.ndarray:
    """Mark the components that `constrain` has left on the floor: shape (M, G)."""
    least = (least.max() if structure[1] == "I" else least) * _TOUCHING
    if matrices.ndim == 3:
        return np.logical_or.reduce(matrices < least, -1)
    low = not_above(matrices, conditioned(least, _TOUCHING * diagonal_of(matrices)))
    return np.zeros(matrices.shape[:2], dtype=bool) if low is None else low


def _lift(matrices: Array, least: Array) -> Array:
    return np.maximum(matrices, least) if matrices.ndim == 3 else lifted(matrices, least)


def _below(matrices: Array, least: Array) -> np.ndarray:
    """Mark the mixtures that have a component under the floor."""
    if matrices.ndim == 3:
        return np.logical_or.reduce(matrices < least, (1, 2))
    low = not_above(matrices, least)
    return np.zeros(len(matrices), dtype=bool) if low is None else np.logical_or.reduce(low, 1)


def _floored(structure: str, scatters: Array, shares: Array, solution: Array, least: Array, turn: bool) -> Array:
    """Impose the floor by a Lagrange multiplier, which is added to the scatters and found by dual ascent."""
    multiplier = _lift(scatters, least) - scatters
    for _ in range(_ROUNDS):
        solution = impose(structure, scatters + multiplier, shares, solution, turn)
        without = solution - multiplier
        multiplier = _lift(without, least) - without
    if structure in ("VEI", "VEE"):
        # The matrices are multiples of one another, so lifting the smallest lifts all.
        sizes = (solution if is_diagonal(structure) else diagonal_of(solution))[..., 0]
        smallest = solution[np.arange(len(sizes)), sizes.argmin(axis=1)][:, None]
        ratios = sizes / sizes.min(axis=1, keepdims=True)
        return _per_component(ratios, solution) * _lift(smallest, least)
    if is_diagonal(structure):
        shortfall = (least / solution).max(axis=-1)
    else:
        shortfall = np.linalg.eigvalsh(np.linalg.inv(solution / np.sqrt(np.outer(least, least))))[..., -1]
    if structure[0] == "E":
        shortfall = shortfall.max(axis=1, keepdims=True)
    return solution * _per_component(np.maximum(shortfall, 1), solution)


def _per_component(values: Array, like: Array) -> Array:
    return values.reshape(*values.shape, *(1,) * (like.ndim - 2))


def _cost(matrices: Array, scatters: Array, shares: Array) -> Array:
    """Return each mixture's mean of log|Σ| + trace(Σ⁻¹S), which the M-step minimises."""
    if matrices.ndim == 3:
        return np.vecdot(shares, (np.log(matrices) + scatters / matrices).sum(axis=-1))
    traces = (np.linalg.inv(matrices) * scatters).sum(axis=(-2, -1))
    return np.vecdot(shares, np.linalg.slogdet(matrices)[1] + traces)
