"""The variance-mean families whose law is estimated, and the smoothing of peaks."""

import json

import attrs
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import mixframe as mf
from mixframe.protocol.base import estimates_of
from tests.cases import SCALE, ari, banknotes, blobs, brief

ALPHA = np.array([1.0, -0.5])
TRUTHS = {
    "nig": mf.NormalInverseGaussian([0, 0], SCALE, ALPHA, 0.7),
    "variance-gamma": mf.VarianceGamma([0, 0], SCALE, ALPHA, 2.5),
    "gh": mf.GeneralizedHyperbolic([0, 0], SCALE, ALPHA, -2.5, 0.5),
}
each_law = pytest.mark.parametrize("family", TRUTHS)
X1 = np.linspace(-6, 12, 37)


@attrs.frozen
class Peaked(mf.kit.VarianceMeanMixture):
    """Its fields have the names of other families' options, and other meanings."""

    smoothing: float = 0.8
    max_slant: str = "steep"

    def mixing_law(self):
        return mf.kit.GIG(self.smoothing, 0.0, 2 * self.smoothing)


@attrs.frozen
class OwnGamma(mf.kit.VarianceMeanMixture):
    k: float = 2.0

    n_law_parameters = 1
    needs_mean_log = True

    def mixing_law(self):
        return mf.kit.GIG(self.k, 0.0, 2 * self.k)

    def update_law(self, moments):
        excess = moments.mean - moments.mean_log - 1
        return {"k": optimize.brentq(lambda k: np.log(k) - special.digamma(k) - excess, 1e-3, 1e6)}


def test_nig_matches_scipy():
    sd, alpha, kappa = 1.3, 0.8, 0.7
    delta, b = sd * np.sqrt(kappa), alpha * np.sqrt(kappa) / sd
    expected = stats.norminvgauss.logpdf(X1, np.hypot(kappa, b), b, 0.5, delta)
    assert_allclose(mf.NormalInverseGaussian(0.5, sd**2, alpha, kappa).log_density(X1[:, None]), expected, rtol=1e-10)


@pytest.mark.parametrize(("index", "omega"), [(-2.3, 0.4), (0, 1), (1, 3), (7.7, 0.05)])
def test_gh_matches_scipy(index, omega):
    sd, alpha, chi = 1.3, 0.8, np.hypot(index, omega) - index
    delta, b = sd * np.sqrt(chi), alpha * np.sqrt(chi) / sd
    expected = stats.genhyperbolic.logpdf(X1, index, np.hypot(omega, b), b, 0.5, delta)
    assert_allclose(mf.GeneralizedHyperbolic(0.5, sd**2, alpha, index, omega).log_density(X1[:, None]), expected, 1e-8)


@pytest.mark.parametrize("shape", [0.6, 1, 4.2])
def test_variance_gamma_matches_quadrature(shape):
    x = np.array([1.5, 0.3])

    def joint(w):
        return stats.multivariate_normal.pdf(x, w * ALPHA, w * SCALE) * stats.gamma.pdf(w, shape, scale=1 / shape)

    component = mf.VarianceGamma([0, 0], SCALE, ALPHA, shape)
    assert component.log_density([x])[0] == pytest.approx(np.log(integrate.quad(joint, 0, 80)[0]), abs=1e-7)
    assert (component.log_density([[0, 0]])[0] == np.inf) == (shape <= 1)


@each_law
def test_conforms(family):
    mf.testing.check_component(family, X=TRUTHS[family].sample(600, 0))


@pytest.mark.slow
@each_law
def test_recovers_known_parameters(family):
    truth = TRUTHS[family]
    X = truth.sample(30_000, 1)
    model = mf.MixtureModel(family, n_init=1).fit(X)
    assert model.converged_
    assert 0 < model.log_likelihood_ - truth.log_density(X).sum() < stats.chi2.isf(1e-4, truth.n_parameters) / 2
    for name, known in estimates_of(truth).values.items():
        assert_allclose(getattr(model.components_[0], name), known, rtol=0.1, atol=0.07)


@pytest.mark.slow
@each_law
def test_compare_picks_it_on_its_own_data(family):
    result = mf.compare(TRUTHS[family].sample(6000, 2), ["t", "sal", *TRUTHS], [1], n_init=1, random_state=0)
    assert mf.Family(result.best.family).name == family


def test_on_the_banknotes_gh_beats_the_families_that_it_contains():
    nig, gamma, gh = (mf.MixtureModel(family, init=banknotes()[1]).fit(banknotes()[0]) for family in TRUTHS)
    assert gh.log_likelihood_ > max(nig.log_likelihood_, gamma.log_likelihood_)
    assert not gh.degenerate_


def test_the_likelihood_of_gh_on_the_banknotes_is_that_of_its_definition():
    X, labels = banknotes()
    model, densities = mf.MixtureModel("gh", init=labels).fit(X), []
    for c in model.components_:
        law, precision = c.mixing_law(), np.linalg.inv(c.scale)
        mixing = stats.geninvgauss(law.index, np.sqrt(law.chi * law.psi), scale=np.sqrt(law.chi / law.psi))
        w = np.exp(np.arange(-12, 8, 0.005))
        y = X - c.location - w[:, None, None] * c.skewness
        squares = np.vecdot(y @ precision, y) / w[:, None]
        masses = mixing.pdf(w) * w * 0.005 / np.sqrt(np.linalg.det(2 * np.pi * c.scale) * w**6)
        densities.append(masses @ np.exp(-squares / 2))
    assert model.log_likelihood_ == pytest.approx(np.log(model.weights_ @ densities).sum(), abs=1e-4)
    # Textbook EM, with SciPy's Bessel function, is at −1207.34 after 1000 iterations from k-means.
    assert model.log_likelihood_ > -1207.34


def test_variance_gamma_reaches_the_r_package_mixture_on_the_banknotes():
    model = mf.MixtureModel("variance-gamma", 2, random_state=0).fit(banknotes()[0])
    assert model.log_likelihood_ >= -1215.79  # mixture 2.2.0


@each_law
@pytest.mark.filterwarnings("ignore::mixframe.FitWarning")
def test_ties_gaps_dask_plots_and_files(family, tmp_path):
    X, labels = blobs(120, 3)
    X, family = X.round(), mf.Family(family, structure="VEE")
    model = brief(family, init=labels).fit(X)
    assert ari(labels, model.labels_) == 1
    assert brief(family, init=labels, max_iter=3).fit(da.from_array(X, (60, 3))).trace_ == pytest.approx(
        model.trace_[:3]
    )
    mf.save(model, tmp_path / "model.json")
    assert mf.load(tmp_path / "model.json").components_ == model.components_
    assert mf.plotting.contours(model, X).collections
    rows = X[:3].copy()
    rows[:, 1] = np.nan
    marginal = mf.Mixture(model.weights_, [component.marginal([0, 2]) for component in model.components_])
    assert_allclose(model.score_samples(rows), marginal.log_density(X[:3, ::2]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "truth"),
    [
        (Peaked, Peaked(np.zeros(3), np.eye(3), [1, 0, 0])),
        ("variance-gamma", mf.VarianceGamma(np.zeros(3), np.eye(3), [1, 0, 0], 0.8)),
        ("variance-gamma", mf.VarianceGamma(np.zeros(3), np.eye(3), [1, 0, 0], 2.5)),
    ],
)
def test_a_smoothed_peak_gains_what_an_honest_fit_does(family, truth):
    samples = [truth.sample(300, seed) for seed in range(12)]
    gains = [mf.MixtureModel(family, n_init=1).fit(X).log_likelihood_ - truth.log_density(X).sum() for X in samples]
    # Twice the gain is about a chi-square, so this mean has a standard error of 0.75.
    assert np.mean(gains) == pytest.approx(truth.n_parameters / 2, abs=2.5)


def test_a_users_fields_keep_their_meanings_and_older_files_their_density(tmp_path):
    X, path = TRUTHS["nig"].sample(200, 0), tmp_path / "mixture.json"
    model = brief(Peaked, 1).fit(X)
    (fitted,) = brief(Peaked, 1, init=model.mixture_).fit(X).components_
    assert (fitted.smoothing, fitted.max_slant, fitted.peak_smoothing) == (0.8, "steep", pytest.approx(0.1 * 2 / 200))

    def without_new_fields(entries):
        return {k: v for k, v in entries.items() if k not in ("peak_smoothing", "factor_loadings", "unique_variances")}

    mf.save(mf.Mixture([1], [fitted]), path)
    assert mf.load(path, families=[Peaked]).components[0] == fitted
    path.write_text(json.dumps(json.loads(path.read_text(), object_hook=without_new_fields)))
    assert mf.load(path, families=[Peaked]).components[0] == attrs.evolve(fitted, peak_smoothing=0)


def test_an_update_that_ignores_the_smoothing_still_reaches_the_maximum():
    X = mf.VarianceGamma([0, 0], SCALE, ALPHA, 0.6).sample(150, 0)
    built_in = mf.MixtureModel("variance-gamma", n_init=1, convergence=mf.Aitken(1e-7)).fit(X)
    best = built_in.components_[0]
    start = mf.Mixture([1], [OwnGamma(best.location, best.scale, best.skewness, 1.1 * best.shape)])
    own = mf.MixtureModel(OwnGamma, init=start, convergence=mf.Aitken(1e-7)).fit(X)
    assert own.components_[0].k == pytest.approx(best.shape, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "law", "cause"),
    [
        (mf.NormalInverseGaussian, [0], "concentration must be"),
        (mf.VarianceGamma, [-1], "shape must be"),
        (mf.GeneralizedHyperbolic, [np.nan, 1], "index must be"),
    ],
)
def test_bad_laws_are_named(kind, law, cause):
    with pytest.raises(ValueError, match=cause):
        kind([0, 0], SCALE, ALPHA, *law)
