"""Sample any density with Goodman and Weare's (2010) ensemble of Markov chains."""

from collections.abc import Callable

import numpy as np

from mixframe.basics.aliases import Array

_MOST_CHAINS = 5000


def ensemble_sample(
    log_density: Callable[[Array], Array], guesses: Array, spread: Array, n: int, rng: np.random.Generator
) -> Array:
    """Draw n rows, starting around the likeliest of `guesses`. The moves adapt to any scale and shape."""
    p = len(spread)
    half = min(max(n, 200, 8 * p), _MOST_CHAINS) // 2 + 1
    with np.errstate(all="ignore"):
        start = guesses[np.nan_to_num(log_density(guesses), nan=-np.inf).argmax()]
        points = start + 1e-3 * spread * rng.standard_normal((2, half, p))
        values = np.nan_to_num([log_density(side) for side in points], nan=-np.inf)
        draws: list[Array] = []
        while not draws or len(draws) * 2 * half < n:
            for sweep in range(2 * (10 * (p + 1) if draws else 100 * (p + 3))):
                side = sweep % 2
                partners = points[1 - side, rng.integers(half, size=half)]
                stretch = (1 + rng.random(half)) ** 2 / 2
                proposed = partners + stretch[:, None] * (points[side] - partners)
                new = log_density(proposed)
                accept = (p - 1) * np.log(stretch) + new - values[side] > -rng.standard_exponential(half)
                points[side, accept], values[side, accept] = proposed[accept], new[accept]
            draws.append(points.reshape(-1, p).copy())
    return np.concatenate(draws)[:n]
