import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from mixframe.kit import GIG, log_bessel_k
from mixframe.numerics.bessel import log_k_and_ratio
from mixframe.numerics.gig import integrals, sufficient_moments

LAWS = [(1, 0.5, 2), (-0.5, 3, 3), (0, 1, 1), (-7.3, 4, 0.2), (2.5, 0, 3), (-3, 5, 0)]


@given(index=st.floats(-120, 120) | st.integers(-240, 240).map(lambda k: k / 2), exponent=st.floats(-30, 14))
def test_log_bessel_k_matches_mpmath(index, exponent):
    x = 10.0**exponent
    with mpmath.workdps(40):
        expected = float(mpmath.log(mpmath.besselk(round(index, 12), x)))
    assert log_bessel_k(round(index, 12), x) == pytest.approx(expected, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("order", [0, 1, 1.5, 19])
def test_the_table_for_long_vectors_matches_scipy(order):
    x = np.geomspace(1e-5, 1e5, 50_000)
    log_k, ratio, _ = log_k_and_ratio(np.array([order], float), x)
    assert_allclose(log_k, np.log(special.kve(order, x)) - x, rtol=1e-14, atol=1e-10 * (1 + order))
    assert_allclose(ratio, special.kve(order - 1, x) / special.kve(order, x), rtol=1e-9)


def test_log_bessel_k_limits_and_shapes():
    assert log_bessel_k(2, [[0, np.inf]]).tolist() == [[np.inf, -np.inf]]
    with pytest.raises(ValueError, match="x ≥ 0"):
        log_bessel_k(2, -1)


@pytest.mark.slow
@pytest.mark.parametrize(("index", "chi", "psi"), LAWS)
def test_moments_and_sampler_match_quadrature(index, chi, psi):
    def integral(function, upper=np.inf):
        return integrate.quad(
            lambda w: function(w) * w ** (index - 1) * np.exp(-(chi / w + psi * w) / 2), 0, upper, epsabs=1e-13
        )[0]

    law, total = GIG(index, chi, psi), integral(np.ones_like)
    expected = np.log(total), *(integral(f) / total for f in (np.positive, np.reciprocal, np.log))
    assert (law.log_normalizer, law.mean, law.mean_inverse, law.mean_log) == pytest.approx(expected, abs=1e-7)
    cdf = np.vectorize(lambda w: integral(np.ones_like, w) / total)
    assert stats.kstest(law.sample(300, 0), cdf).pvalue > 1e-4


def test_chi_may_be_an_array():
    assert_allclose(GIG(2, np.array([0, 1.5]), 3).mean, [GIG(2, chi, 3).mean for chi in (0, 1.5)])


@pytest.mark.parametrize("law", [(1, -1, 1), (-1, 0, 1), (1, 1, 0)])
def test_an_improper_law_is_refused(law):
    with pytest.raises(ValueError, match="GIG law needs"):
        GIG(*law)


@given(order=st.floats(0, 3) | st.floats(0, 150), exponent=st.floats(-10, 17), n=st.sampled_from([1, 40]))
def test_any_order_matches_mpmath(order, exponent, n):
    order, x = round(order, 9), np.exp(exponent)
    log_k, ratio, slope = log_k_and_ratio(np.array([[2.2], [order]]), np.full((2, n), x))
    with mpmath.workdps(40):
        h = mpmath.mpf(10) ** -10
        here, below, less, more = (mpmath.log(mpmath.besselk(mpmath.mpf(order) + d, x)) for d in (0, -1, -h, h))
        expected = float(here), float(mpmath.exp(below - here)), float((more - less) / (2 * h))
    assert log_k[1, 0] == pytest.approx(expected[0], rel=1e-14, abs=1e-10 * (1 + order))
    assert ratio[1, 0] == pytest.approx(expected[1], rel=1e-9)
    assert slope()[1, 0] == pytest.approx(expected[2], abs=1e-7)


def test_unlike_laws_in_one_stack_keep_their_own_integrals():
    index, chi, psi = np.array(LAWS, dtype=float).T[..., None]
    stacked = np.array(integrals(index, chi * np.ones(30), psi)[:3])[..., -1].T
    assert_allclose(stacked, [(law.log_normalizer, law.mean, law.mean_inverse) for law in (GIG(*v) for v in LAWS)])


@pytest.mark.parametrize(
    "law", [(-0.5, 0.02, 0.02), (0.25, 1e-6, 0.5), (100, 1e-3, 200), (-3, 6.001, 1e-3), (0, 99, 99)]
)
def test_sufficient_moments_are_derivatives_of_the_normalizer(law):
    def gradient(values):
        law = GIG(*values)
        return np.array([law.mean_log, -law.mean_inverse / 2, -law.mean / 2])

    mean, covariance = sufficient_moments(*np.array(law, dtype=float)[:, None])
    assert_allclose(mean[0], gradient(law), rtol=1e-5, atol=1e-8)
    step = np.array([1e-3, 0, 0])
    assert_allclose(covariance[0, 0], (gradient(law + step) - gradient(law - step)) / 2e-3, rtol=1e-3)
