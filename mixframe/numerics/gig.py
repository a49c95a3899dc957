"""The generalised inverse Gaussian law, which a normal likelihood leaves in its own family."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array, Seed
from mixframe.basics.arguments import generator
from mixframe.numerics.bessel import log_k_and_ratio


@attrs.frozen(eq=False, slots=False)
class GIG:
    """The law with density ∝ w^(index − 1) exp(−(chi/w + psi·w)/2) on w > 0.

    `chi` = 0 gives the gamma law and needs index > 0. `psi` = 0 gives the inverse gamma and needs
    index < 0. `chi` may be an array, and the moments then have its shape.
    """

    index: float
    chi: Any
    psi: float

    def __attrs_post_init__(self) -> None:
        least = np.asarray(self.chi, dtype=float).min(initial=np.inf)
        if least < 0 or self.psi < 0 or (least == 0 and self.index <= 0) or (self.psi == 0 and self.index >= 0):
            raise ValueError(
                "A GIG law needs chi ≥ 0 and psi ≥ 0, with index > 0 if chi = 0 and index < 0 if psi = 0; "
                f"got index={self.index}, chi={self.chi}, psi={self.psi}."
            )

    @cached_property
    def _integrals(self) -> list[Any]:
        chi = np.asarray(self.chi, dtype=float)
        return [values.reshape(chi.shape)[()] for values in integrals(self.index, chi.ravel(), self.psi)]

    @property
    def log_normalizer(self) -> Any:
        """The log of the integral of the unnormalised density."""
        return self._integrals[0]

    @property
    def mean(self) -> Any:
        """E[W]."""
        return self._integrals[1]

    @property
    def mean_inverse(self) -> Any:
        """E[1/W]."""
        return self._integrals[2]

    @property
    def mean_log(self) -> Any:
        """E[log W], to about nine digits."""
        chi = np.asarray(self.chi, dtype=float)
        return mean_log(self.index, chi.ravel(), self.psi).reshape(chi.shape)[()]

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Draw n values. `chi` must be a single number."""
        from scipy.stats import geninvgauss

        rng = generator(rng)
        if self.chi == 0:
            return rng.gamma(self.index, 2 / self.psi, n)
        if self.psi == 0:
            return 1 / rng.gamma(-self.index, 2 / self.chi, n)
        law = self.index, np.sqrt(self.chi * self.psi)
        return np.sqrt(self.chi / self.psi) * geninvgauss.rvs(*law, size=n, random_state=rng)


def integrals(index: Any, chi: Array, psi: Any) -> tuple[Array, Array, Array]:
    """Return the log normaliser, E[W] and E[1/W]. Divergent ones are infinite.

    `index` and `psi` broadcast to the shape of `chi`.
    """
    indices = np.unique(index) if np.size(index) > 1 else np.ravel(index)
    if len(indices) > 1 or (np.any(psi) and not np.all(psi)):
        index, psi, results = (
            np.broadcast_to(index, chi.shape),
            np.broadcast_to(psi, chi.shape),
            np.empty((3, *chi.shape)),
        )
        for value in indices:
            for alike in ((index == value) & (psi > 0), (index == value) & ~(psi > 0)):
                if alike.any():
                    results[:, alike] = integrals(value, chi[alike], psi[alike])
        return results[0], results[1], results[2]
    index = float(indices[0])
    if not np.any(psi):
        log_normalizer, mean_inverse, mean = _gamma_integrals(-index, chi / 2)
        return log_normalizer, mean, mean_inverse
    if not chi.all():
        inside = integrals(index, np.where(chi == 0, 1.0, chi), psi)
        edge = _gamma_integrals(index, np.asarray(psi) / 2)
        log_normalizer, mean, mean_inverse = (np.where(chi == 0, *pair) for pair in zip(edge, inside, strict=True))
        return log_normalizer, mean, mean_inverse
    root = np.sqrt(chi / psi)
    x = root * psi
    log_k, down = log_k_and_ratio(abs(index), x)
    up = down
    if index:
        log_k += index * np.log(root)
        up = down + 2 * abs(index) / x
    log_k += np.log(2)
    return (log_k, up * root, down / root) if index >= 0 else (log_k, down * root, up / root)


def _gamma_integrals(shape: float, rate: Array) -> tuple[Array, Array, Array]:
    infinite = np.full(rate.shape, np.inf)
    if shape <= 0:
        return infinite, np.zeros(rate.shape), infinite
    mean_inverse = rate / (shape - 1) if shape > 1 else infinite
    return special.gammaln(shape) - shape * np.log(rate), shape / rate, mean_inverse


def mean_log(index: Any, chi: Array, psi: Any) -> Array:
    """Return E[log W]: the derivative of the log normaliser in the index."""
    inner_chi, inner_psi, h = np.where(chi == 0, 1.0, chi), np.where(psi == 0, 1.0, psi), 1e-3
    near, far = (
        integrals(index + d, inner_chi, inner_psi)[0] - integrals(index - d, inner_chi, inner_psi)[0]
        for d in (h, 2 * h)
    )
    inside = np.where(chi == 0, special.digamma(index) - np.log(inner_psi / 2), (8 * near - far) / (12 * h))
    return np.where(psi == 0, np.log(inner_chi / 2) - special.digamma(-index), inside)
