"""The distribution of one or two columns of a component: computed where known, else estimated from draws."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import attrs
import numpy as np
from scipy import ndimage, stats

from mixframe.basics.aliases import Array
from mixframe.mixture.margins import GUIDE_DRAWS, ample_draws, known_margin
from mixframe.numerics.fourier import whitening
from mixframe.protocol.base import Component
from mixframe.protocol.support import Support, supports_of

_BINS = 400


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
    supports = [supports_of(component)[j] for j in columns]
    if known := known_margin(component, columns, draw):
        density, draws = known
    else:
        draws = draw(ample_draws(component.n_features))[:, columns]
        rng = np.random.default_rng(1)
        spread = np.column_stack([_continuous(x, support, rng) for x, support in zip(draws.T, supports, strict=True)])
        density = partial(_folded, _estimate(spread), supports)
    return Marginal(partial(_on_support, density, supports), draws[:GUIDE_DRAWS])


def _continuous(x: Array, support: Support, rng: np.random.Generator) -> Array:
    """Spread whole numbers over their cells, and cut a circle opposite its mass, so that a kernel can smooth them."""
    if support.discrete:
        return x + rng.uniform(-0.5, 0.5, len(x))
    if support.periodic:
        cut = stats.circmean(x, support.upper, support.lower) - support.width / 2
        return cut + (x - cut) % support.width
    return x


def _on_support(density: Callable[[Array], Array], supports: list[Support], X: Array) -> Array:
    """Give each point the density of its nearest whole number, and ask a family only about possible values."""
    X = np.where([support.discrete for support in supports], np.rint(X), X)
    possible = np.all([support.contains(x) for support, x in zip(supports, X.T, strict=True)], axis=0)
    values = np.zeros(len(X))
    if possible.any():
        values[possible] = density(X[possible])
    return values


def _folded(density: Callable[[Array], Array], supports: list[Support], X: Array) -> Array:
    """Take back the mass that a kernel spills over a bound."""
    images = []
    for support, x in zip(supports, X.T, strict=True):
        if support.periodic:
            images.append([x - support.width, x, x + support.width])
        else:
            edges = support.lower - support.discrete / 2, support.upper + support.discrete / 2
            images.append([x, *(2 * edge - x for edge in edges if math.isfinite(edge))])
    return np.sum([density(np.column_stack(image)) for image in product(*images)], axis=0)


def _estimate(draws: Array) -> Callable[[Array], Array]:
    """Return a binned kernel estimate.

    It is made on whitened and arcsinh-compressed axes, so that the kernel follows a correlation, is
    narrow at the peak and widens in the tails.
    """
    n, d = draws.shape
    center, whitener = whitening(draws)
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
