"""The distribution of one or two columns of a component: exact where known, else from draws."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import ndimage

from mixframe.basics.aliases import Array
from mixframe.components.base import Component

_BINS = 400
_LEVEL_DRAWS = 30_000
_ESTIMATE_DRAWS = 300_000


@attrs.frozen(eq=False)
class Marginal:
    density: Callable[[Array], Array]
    draws: Array
    """Rows from the marginal, which fix the height of a contour of given mass."""


@attrs.frozen(eq=False)
class Part:
    """One component of a mixture, or several together, with the group that gives it its colour."""

    group: int
    weight: float
    marginal: Marginal
    single: bool = True


def join(parts: Sequence[Part], group: int = 0) -> Part:
    total = sum(part.weight for part in parts)
    if len(parts) == 1 or total == 0:
        return attrs.evolve(parts[0], group=group)
    shares, marginals = np.array([part.weight / total for part in parts]), [part.marginal for part in parts]
    most = min(len(m.draws) for m in marginals)
    draws = np.concatenate([m.draws[: round(share * most)] for share, m in zip(shares, marginals, strict=True)])
    return Part(group, total, Marginal(lambda X: shares @ np.array([m.density(X) for m in marginals]), draws), False)


def marginal(component: Component[Any], columns: list[int], draw: Callable[[int], Array]) -> Marginal:
    """`draw(n)` returns n rows from the component."""
    p = component.n_features
    if (exact := component.marginal(columns)) is not None:
        return Marginal(lambda X: _density(exact, X), exact.sample(_LEVEL_DRAWS, np.random.default_rng(0)))
    if len(columns) == p:
        return Marginal(lambda X: _density(component, X[:, np.argsort(columns)]), draw(_LEVEL_DRAWS)[:, columns])
    shown = draw(max(2 * _LEVEL_DRAWS, min(_ESTIMATE_DRAWS, 4_000_000 // p)))[:, columns]
    return Marginal(_estimate(shown), shown[:_LEVEL_DRAWS])


def _density(component: Component[Any], X: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.exp(np.minimum(np.nan_to_num(component.log_density(X), nan=-np.inf), 700))


def _estimate(draws: Array) -> Callable[[Array], Array]:
    """Return a binned kernel estimate.

    It is made on whitened and arcsinh-compressed axes, so that the kernel follows a correlation, is
    narrow at the peak and widens in the tails.
    """
    n, d = draws.shape
    center = np.median(draws, axis=0)
    core = np.clip(draws, *np.quantile(draws, [0.01, 0.99], axis=0))
    covariance = np.atleast_2d(np.cov(core.T))
    whitener = np.linalg.inv(np.linalg.cholesky(covariance + 1e-12 * np.diag(np.diag(covariance))))
    white = (draws - center) @ whitener.T
    reach = float(np.arcsinh(np.quantile(np.abs(white), 0.9999))) + 0.3
    width = 2 * reach / _BINS
    counts = np.histogramdd(np.arcsinh(white), bins=_BINS, range=[(-reach, reach)] * d)[0]
    smooth = ndimage.gaussian_filter(counts, 0.45 * d * n ** (-1 / (d + 4)) / width, mode="constant") / (n * width**d)

    def density(X: Array) -> Array:
        z = (X - center) @ whitener.T
        values = ndimage.map_coordinates(smooth, (np.arcsinh(z).T + reach) / width - 0.5, order=1)
        return values * np.linalg.det(whitener) / np.hypot(1, z).prod(axis=1)

    return density
