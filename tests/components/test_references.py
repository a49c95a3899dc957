"""Each family's density and options, against sources that share no code with it."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mixframe as mf
from mixframe.numerics.student import log_t_cdf, log_t_cdf_and_slope
from tests.cases import LATENT, banknotes, brief, example, turned

MU, ALPHA = np.array([0.5, -1, 0]), np.array([1, -0.5, 0.2])
SIGMA = np.array([[2, 0.5, 0.1], [0.5, 1, -0.3], [0.1, -0.3, 1.5]])
ROWS = np.array([[0, 0, 0], [1.5, -2, 0.25], [10, 4, -6], [-12, 9, -1]])


def over_weight(density):
    return sum(integrate.quad(density, a, b, epsabs=0)[0] for a, b in [(0, 1), (1, 20), (20, 500)])


def test_gaussian_matches_scipy():
    assert_allclose(mf.Gaussian(MU, SIGMA).log_density(ROWS), stats.multivariate_normal(MU, SIGMA).logpdf(ROWS))


@pytest.mark.parametrize("df", [0.7, 4.5, 200])
def test_t_matches_scipy(df):
    assert_allclose(mf.StudentT(MU, SIGMA, df).log_density(ROWS), stats.multivariate_t(MU, SIGMA, df).logpdf(ROWS))


def test_sal_matches_mixsal():
    expected = [-6.12731489085, -3.81988623817, -16.80443314505]  # MixSAL 1.0
    assert_allclose(mf.SAL(MU, SIGMA, ALPHA).log_density(ROWS[:3]), expected, atol=1e-10, rtol=0)


def test_skew_families_match_sn():
    # R's sn 2.1.0, dmsn and dmst, with Ω = Σ + δδ' and slant diag(Ω)^½ Ω⁻¹δ / √(1 − δ'Ω⁻¹δ).
    normal = [-5.00633750285939, -3.61245087894584, -38.30365320990747, -151.18141927324658]
    heavy = [-5.22926277406137, -3.72944510333941, -13.61787291308140, -20.12319509558766]
    assert_allclose(mf.SkewNormal(MU, SIGMA, ALPHA).log_density(ROWS), normal, rtol=1e-12)
    assert_allclose(mf.SkewT(MU, SIGMA, ALPHA, 4.5).log_density(ROWS), heavy, rtol=1e-12)


@pytest.mark.parametrize("smoothing", [0, 0.3])
@pytest.mark.parametrize("p", [1, 2, 3, 8])
def test_sal_is_its_variance_mean_mixture(p, smoothing):
    rng = np.random.default_rng(p)
    location, skewness, x = rng.standard_normal((3, p))
    scale = np.eye(p) + 0.3

    def prior(w):
        return np.exp(-w - smoothing / (2 * w))

    joint = over_weight(lambda w: stats.multivariate_normal.pdf(x, location + w * skewness, w * scale) * prior(w))
    sal = mf.SAL(location, scale, skewness, smoothing=smoothing)
    assert sal.log_density([x])[0] == pytest.approx(np.log(joint / over_weight(prior)), abs=1e-7)


def test_exact_sal_at_its_location():
    assert mf.SAL(0, 2, 1).log_density([[0]])[0] == pytest.approx(-np.log(5) / 2)
    assert example("sal").log_density([[0, 0]])[0] == np.inf


@pytest.mark.slow
def test_mssal_is_its_variance_mean_mixture():
    mssal = mf.MSSAL([1, -1], turned(40), [1.5, 0.4], [0.8, -0.5])
    D, a, x = mssal.rotation, mssal.scales, np.array([2.5, -1.7])

    def integrand(w1, w2):
        omega = D @ np.diag(a * [w1, w2]) @ D.T
        residual = x - mssal.location - omega @ mssal.beta
        exponent = -residual @ np.linalg.solve(omega, residual) / 2 - w1 - w2
        return np.exp(exponent) / (2 * np.pi * np.sqrt(np.linalg.det(omega)))

    integral = integrate.dblquad(integrand, 1e-4, 30, 1e-4, 30)[0]
    assert mssal.log_density([x])[0] == pytest.approx(np.log(integral), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["mssal", LATENT], ids=str)
def test_mssal_solvers_reach_the_maximum_that_an_exhaustive_search_finds(family):
    X = example("mssal").sample(500, 0)

    def profile(degrees):
        """Along fixed axes the best location is on a row, and the scales have a closed form."""
        y = X @ turned(degrees)
        above, below = (np.maximum(sign * (y - y[:, None]), 0).mean(axis=1) for sign in (1, -1))
        return -len(X) * (2 * np.log(np.sqrt(above) + np.sqrt(below)).min(axis=0) + 1).sum()

    best = max(map(profile, np.arange(25, 35, 0.05)))
    assert mf.MixtureModel(family).fit(X).log_likelihood_ == pytest.approx(best, abs=0.05)


@pytest.mark.parametrize("max_ratio", [1, 3, 50])
def test_max_ratio_bounds_the_tails(max_ratio):
    X = np.random.default_rng(0).exponential(size=(2000, 1))
    (fitted,) = mf.MixtureModel(mf.Family("mssal", max_ratio=max_ratio)).fit(X).components_
    gamma = np.sqrt(fitted.skewness**2 + 2 * fitted.scales)
    assert (gamma + fitted.skewness) / (gamma - fitted.skewness) == pytest.approx(max_ratio)


def test_max_slant_gives_the_constrained_maximum():
    X = np.abs(np.random.default_rng(0).standard_normal((300, 1)))
    model = mf.MixtureModel(mf.Family("skew-normal", max_slant=4), convergence=mf.Aitken(1e-8)).fit(X)
    reference = stats.skewnorm.fit(X[:, 0], fa=4)
    assert model.log_likelihood_ == pytest.approx(stats.skewnorm.logpdf(X, *reference).sum(), abs=1e-4)


def test_a_faint_skew_of_the_wrong_sign_is_turned_round():
    X = stats.skewnorm.rvs(2, size=(2000, 1), random_state=0)
    start = mf.Mixture([1], [mf.SkewNormal(X.mean() + 0.24, X.var(), -0.3)])
    model = mf.MixtureModel("skew-normal", init=start, convergence=None, max_iter=300).fit(X)
    assert model.log_likelihood_ == pytest.approx(
        stats.skewnorm.logpdf(X, *stats.skewnorm.fit(X[:, 0])).sum(), abs=0.01
    )


def test_t_estimates_or_fixes_its_degrees_of_freedom():
    X = np.random.default_rng(0).standard_t(3, (2000, 1))
    free, fixed = (mf.MixtureModel(family).fit(X) for family in ("t", mf.Family("t", df=8)))
    assert free.components_[0].df == pytest.approx(stats.t.fit(X[:, 0])[0], rel=0.01)
    assert fixed.log_likelihood_ == pytest.approx(stats.t.logpdf(X, *stats.t.fit(X[:, 0], fdf=8)).sum(), abs=1e-3)
    assert (fixed.components_[0].df, fixed.n_parameters_, free.n_parameters_) == (8, 2, 3)


@pytest.mark.parametrize(("df", "x"), [(3, -2.0), (202, -500.0), (400, -60.0), (30, -1e15), (1e5, -45.0)])
def test_t_tail_matches_mpmath(df, x):
    with mpmath.workdps(40):
        n = mpmath.mpf(df)
        expected = mpmath.log(mpmath.betainc(n / 2, 0.5, 0, n / (n + mpmath.mpf(x) ** 2), regularized=True) / 2)
    assert log_t_cdf(df, np.array([x]))[0] == pytest.approx(float(expected), rel=1e-10)


def test_skew_densities_are_finite_far_into_the_short_tail():
    far = MU - np.outer([1e2, 1e5, 1e9], ALPHA)
    for component in (mf.SkewNormal(MU, SIGMA / 100, ALPHA), mf.SkewT(MU, SIGMA / 1e6, ALPHA, 200)):
        values = component.log_density(far)
        assert np.isfinite(values).all()
        assert (np.diff(values) < 0).all()


@pytest.mark.slow
def test_smoothing_keeps_the_sal_likelihood_honest():
    truth = mf.SAL(np.zeros(6), np.eye(6) + 0.3, np.linspace(-1, 1, 6))
    samples = [truth.sample(200, seed) for seed in range(30)]

    def mean_gain(family):
        return np.mean(
            [brief(family, 1, max_iter=150).fit(X).log_likelihood_ - truth.log_density(X).sum() for X in samples]
        )

    # Twice the gain is about a chi-square on 33 parameters, so this mean has a standard error of 0.75.
    assert mean_gain("sal") == pytest.approx(33 / 2, abs=2.5)
    assert mean_gain(mf.Family("sal", smoothing=1e-10)) > 25
    assert brief("sal", 1).fit(samples[0]).components_[0].smoothing == pytest.approx(0.1 * 6 / 200)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("family", "emmixskew"), [("t", -1234.12), ("skew-normal", -1192.46), ("skew-t", -1183.27)])
def test_rival_families_reach_emmixskew_on_the_banknotes(family, emmixskew):
    # The peer has no floor and no bound on the slant, and its maxima have edges sharper than the 0.1 mm to which the
    # notes were measured.
    options = {} if family == "t" else {"max_slant": 300}
    model = mf.MixtureModel(mf.Family(family, **options), 2, resolution=0, random_state=0).fit(banknotes()[0])
    assert model.log_likelihood_ >= emmixskew - 0.5
    assert not model.degenerate_


@pytest.mark.parametrize("df", [1.5, 7.3, 204])
def test_the_table_of_the_t_tail_matches_scipy(df):
    x = np.sinh(np.linspace(-8.5 if df < 100 else -5, 8.5, 5001))
    values, slope = log_t_cdf_and_slope(np.array([[df]]), x[None])
    assert_allclose(values[0], stats.t.logcdf(x, df), rtol=1e-10, atol=1e-10)
    difference = (stats.t.logcdf(x, df * 1.001) - stats.t.logcdf(x, df * 0.999)) / (0.002 * df)
    assert_allclose(slope()[0], difference, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("family", ["gaussian", "sal", "t", "skew-normal", "skew-t"])
def test_moments_match_quadrature(family):
    component = example(family)
    margin = component.marginal([0])
    first, second = (
        integrate.quad(lambda x, k=k: x**k * np.exp(margin.log_density([[x]])[0]), -np.inf, np.inf)[0] for k in (1, 2)
    )
    assert (component.mean[0], component.covariance[0, 0]) == pytest.approx((first, second - first**2), abs=1e-6)
    assert_allclose(component.covariance, np.cov(component.sample(400_000, 0).T), rtol=0.04, atol=0.02)
