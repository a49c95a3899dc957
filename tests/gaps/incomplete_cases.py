"""Components on several columns, and rows with gaps."""

import numpy as np
from scipy import stats

import mixframe as mf

SCALE_FAMILIES = ["gaussian", "t", "sal", "skew-normal", "skew-t", "nig", "variance-gamma", "gh"]


def component(name, p=3, diagonal=False, seed=0):
    rng = np.random.default_rng(seed)
    location, skewness, factor = rng.normal(size=p), rng.normal(size=p), rng.normal(size=(p, p))
    scale = factor @ factor.T / p + 0.3 * np.eye(p)
    if name in ("mssal", "multiple-scaled-t"):
        rotation = np.eye(p) if diagonal else stats.ortho_group.rvs(p, random_state=rng)
        kind, last = (mf.MSSAL, skewness / 2) if name == "mssal" else (mf.MultipleScaledT, 3 + 2 * np.arange(p))
        return kind(location, rotation, scale.diagonal(), last, axes="columns" if diagonal else "free")
    rest = {"gaussian": (), "t": (5,), "skew-t": (skewness, 6)}.get(name, (skewness,))
    kind = mf.Family(name).component
    return kind(location, scale.diagonal(), *rest, structure="VVI") if diagonal else kind(location, scale, *rest)


def with_gaps(X, share=0.15):
    return np.where(np.random.default_rng(1).random(X.shape) < share, np.nan, X)


def grid(law, row, size):
    """Return the row completed on a fine product grid, and each point's mass by the density of whole rows."""
    t, spacing = np.linspace(-5, 5, size, retstep=True)
    gaps = np.flatnonzero(np.isnan(row))
    steps = np.stack(np.meshgrid(*[t] * len(gaps)), axis=-1).reshape(-1, len(gaps))
    points = np.tile(row, (len(steps), 1))
    points[:, gaps] = 2 * np.sinh(steps)
    return points, np.exp(law.log_density(points)) * (2 * spacing * np.cosh(steps)).prod(axis=1)
