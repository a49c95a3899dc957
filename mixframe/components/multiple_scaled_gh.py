"""The multiple scaled generalised hyperbolic distribution (Tortora, Franczak, Browne and McNicholas 2019)."""

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.kit.constraints import positive, real
from mixframe.kit.rotated.multiple_scaled import MultipleScaled
from mixframe.numerics.bessel import log_k
from mixframe.numerics.gig import GIG


@attrs.frozen(slots=False)
class MultipleScaledGH(MultipleScaled):
    """Independent generalised hyperbolic variables along rotated axes.

    Each entry of y = D'(x − μ) is √a (βW + √W·N), with N standard normal and W ~ GIG(λ, χ, ψ). As in
    `GeneralizedHyperbolic`, χψ = ω² and ψ − χ = 2λ, so that W is about 1.

    Parameters
    ----------
    location : array-like of shape (p,)
        μ.
    rotation : array-like of shape (p, p)
        D, orthogonal. Its columns are the axes.
    scales : array-like of shape (p,)
        a, the squared scale of each axis.
    slant : float or array-like of shape (p,)
        β, the skewness of each axis in units of √a. A fit estimates it between −20 and 20.
    index : float or array-like of shape (p,)
        λ. A fit estimates it between −20 and 20.
    concentration : float or array-like of shape (p,)
        ω. A fit estimates it between 0.1 and 100.
    axes : {"free", "shared", "columns"}, default "free"
        Whether a fit gives each component its own D, one D to all, or the identity.
    """

    slant: Array = real(start=0, within=(-20, 20))
    index: Array = real(start=-0.5, within=(-20, 20))
    concentration: Array = positive(start=2, within=(0.1, 100))

    signed_parameters = ("slant",)

    @staticmethod
    def axis_log_density(z: Array, slant: Array, index: Array, concentration: Array) -> Array:
        chi, psi = _chi_and_psi(index, concentration)
        rate, order = psi + slant * slant, index - 0.5
        x = np.sqrt((chi + z * z) * rate)
        constant = index * np.log(psi / concentration) - order * np.log(rate) - log_k(index, concentration)
        return log_k(order, x) + order * np.log(x) + slant * z + (constant - np.log(2 * np.pi) / 2)

    @staticmethod
    def axis_sample(
        rng: np.random.Generator, size: tuple[int, int], slant: Array, index: Array, concentration: Array
    ) -> Array:
        w = np.transpose([law.sample(size[0], rng) for law in _mixing_laws(index, concentration)])
        return slant * w + np.sqrt(w) * rng.standard_normal(size)

    def axis_mean(self) -> Array:
        return self.slant * [law.mean for law in _mixing_laws(self.index, self.concentration)]

    def axis_variance(self) -> Array:
        laws = _mixing_laws(self.index, self.concentration)
        # E[W²] is E[W] times the mean of the law with the next index.
        mean, next_mean = np.transpose([(law.mean, attrs.evolve(law, index=law.index + 1).mean) for law in laws])
        return mean + self.slant**2 * mean * (next_mean - mean)


def _chi_and_psi(index: Array, concentration: Array) -> tuple[Array, Array]:
    ratio = np.exp(np.arcsinh(index / concentration))
    return concentration / ratio, concentration * ratio


def _mixing_laws(index: Array, concentration: Array) -> list[GIG]:
    return list(map(GIG, index, *_chi_and_psi(index, concentration)))
