"""Fixed nodes for integrals over a few dimensions: a rank-one lattice, stretched to have heavy tails."""

from functools import lru_cache

import numpy as np

from mixframe.basics.aliases import Array

_SIZES = {1: 31, 2: 149, 3: 307}
_LARGEST = 509


def lattice_size(k: int) -> int:
    """Return the usual number of nodes in k dimensions, which is a prime."""
    return _SIZES.get(k, _LARGEST)


@lru_cache(maxsize=32)
def unit_lattice(k: int, size: int) -> Array:
    """Return points in the unit cube, of shape (k, size). Each coordinate in turn minimises the worst-case error."""
    steps = np.arange(size)
    candidates = np.outer(np.arange(1, size // 2 + 1), steps) % size / size
    kernels = 1 + 2 * np.pi**2 * (candidates * (candidates - 1) + 1 / 6) / max(k, 2)
    chosen, product = [0], kernels[0]
    for _ in range(1, k):
        errors = (kernels * (product / product.max())).sum(axis=1)
        errors[chosen[-(len(kernels) - 1) :]] = np.inf
        # Ties are common, and rounding must not break them.
        chosen.append(int(np.argmax(errors <= errors.min() * (1 + 1e-9))))
        product = product / product.max() * kernels[chosen[-1]]
    # An offset for each coordinate keeps one node from lying in the far corner of all of them.
    offsets = np.floor(np.arange(k) * 0.6180339887 % 1 * size) + 0.5
    return (candidates[chosen] + offsets[:, None] / size) % 1


def stretched(points: Array) -> tuple[Array, Array]:
    """Map points (..., k, N) of the unit cube to nodes for a density of about unit scale, with their log weights."""
    k, size = points.shape[-2:]
    tail, width = 0.6 / k, 0.5 + 0.4 / k
    logs, complements = np.log(points), np.log1p(-points)
    angles = tail * (logs - complements)
    log_weights = (np.log(width * np.cosh(angles)) - logs - complements).sum(axis=-2) - np.log(size)
    return np.sinh(angles) * (width / tail), log_weights


@lru_cache(maxsize=32)
def lattice_rule(k: int, size: int) -> tuple[Array, Array]:
    return stretched(unit_lattice(k, size))
