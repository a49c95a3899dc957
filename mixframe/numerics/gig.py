"""The generalised inverse Gaussian law, which a normal likelihood leaves in its own family."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array, Seed
from mixframe.basics.arguments import generator
from mixframe.numerics.bessel import log_k_and_ratio

_LOG_2 = float(np.log(2))
_GRID = np.linspace(0, 1, 192)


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
        return [values.reshape(chi.shape)[()] for values in integrals(self.index, chi.ravel(), self.psi)[:3]]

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
        return integrals(self.index, chi.ravel(), self.psi)[3]().reshape(chi.shape)[()]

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


def integrals(index: Any, chi: Array, psi: Any) -> tuple[Array, Array, Array, Callable[[], Array]]:
    """Return the log normaliser, E[W], E[1/W] and a function that gives E[log W]. Divergent ones are infinite.

    `index` and `psi` broadcast to the shape of `chi`.
    """
    index, psi = np.array(index, dtype=float, ndmin=1), np.asarray(psi, dtype=float)
    if np.count_nonzero(psi == 0) or np.count_nonzero(chi == 0):
        return _with_edges(index, chi, psi)
    root = np.sqrt(chi / psi)
    x, order, log_root = root * psi, np.abs(index), np.log(root)
    log_k, down, slope = log_k_and_ratio(order, x)
    log_k += index * log_root
    log_k += _LOG_2
    step = np.divide(2, x)
    mean, mean_inverse = step * np.maximum(index, 0), step * np.maximum(-index, 0)
    mean += down
    mean *= root
    mean_inverse += down
    mean_inverse /= root
    return log_k, mean, mean_inverse, lambda: log_root + np.sign(index) * slope()


def _with_edges(index: Array, chi: Array, psi: Array) -> tuple[Array, Array, Array, Callable[[], Array]]:
    """Allow for the gamma law, where chi = 0, and for the inverse gamma, where psi = 0."""
    inner_chi, inner_psi = np.where(chi == 0, 1.0, chi), np.where(psi == 0, 1.0, psi)
    *inside, mean_log = integrals(index, inner_chi, inner_psi)
    gamma, inverse = _gamma_integrals(index, inner_psi / 2), _gamma_integrals(-index, inner_chi / 2)

    def select(of_gamma: Array, of_inverse: Array, otherwise: Array) -> Array:
        return np.where(psi == 0, of_inverse, np.where(chi == 0, of_gamma, otherwise))

    log_normalizer, mean, mean_inverse = map(select, gamma, (inverse[0], inverse[2], inverse[1]), inside)
    return log_normalizer, mean, mean_inverse, lambda: select(gamma[3], -inverse[3], mean_log())


def _gamma_integrals(shape: Array, rate: Array) -> tuple[Array, Array, Array, Array]:
    with np.errstate(all="ignore"):
        log_normalizer = np.where(shape > 0, special.gammaln(shape) - shape * np.log(rate), np.inf)
        mean_inverse = np.where(shape > 1, rate / (shape - 1), np.inf)
        return log_normalizer, np.maximum(shape, 0) / rate, mean_inverse, special.digamma(shape) - np.log(rate)


def sufficient_moments(index: Array, chi: Array, psi: Array) -> tuple[Array, Array]:
    """Return the mean (..., 3) and covariance of (log W, −1/2W, −W/2), for laws whose log W peaks near 0.

    These are the gradient and Hessian of the log normaliser in (index, chi, psi), by the trapezoid rule.
    """
    reach = [np.arcsinh(_tail_end(steep, gentle)) for steep, gentle in ((chi, psi), (psi, chi))]
    nodes = (reach[0] + reach[1])[..., None] * _GRID - reach[0][..., None]
    logs = np.sinh(nodes)
    w = np.exp(logs)
    values = np.stack([logs, -0.5 / w, -0.5 * w], axis=-2)
    exponents = (np.stack([index, chi, psi], axis=-1)[..., None, :] @ values)[..., 0, :]
    shares = np.exp(exponents + ((chi + psi) / 2)[..., None]) * np.cosh(nodes)
    shares /= np.add.reduce(shares, -1, keepdims=True)
    mean = np.vecdot(values, shares[..., None, :])
    values -= mean[..., None]
    return mean, (values * shares[..., None, :]) @ values.mT


def _tail_end(steep: Array, gentle: Array) -> Array:
    """Return a t beyond which steep (e^t − t − 1) + gentle (e^−t + t − 1) leaves nothing, even to W²."""
    a, b = 80 / np.maximum(steep, 1e-40), 80 / np.maximum(gentle - 4, 1e-40)
    return np.minimum(np.log1p(a + np.sqrt(2 * a)), b + np.sqrt(2 * b))
