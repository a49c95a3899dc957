import attrs
import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

import mixframe as mf
from examples.poisson import Poisson
from examples.spherical_gaussian import Spherical
from examples.von_mises import VonMises
from mixframe.em.prior import normal_nodes
from mixframe.numerics.structures import STRUCTURES
from tests.cases import ari, blobs


def separate_clusters(sizes, p, seed=0):
    """Return clusters of different shapes and sizes, so far apart that every membership is certain."""
    rng = np.random.default_rng(seed)
    parts = [rng.normal(size=(n, p)) @ rng.normal(size=(p, p)) * (1 + g) + 1000 * g for g, n in enumerate(sizes)]
    return parts, np.concatenate(parts), np.repeat(np.arange(len(sizes)), sizes)


def targets(parts, diagonal):
    """The formulas of docs/mathematics.md, written out."""
    n, p = np.array([len(part) for part in parts]), parts[0].shape[1]
    S = np.array([np.cov(part.T, bias=True) * (np.eye(p) if diagonal else 1) for part in parts])

    def sizes(shape):
        return np.array([np.trace(np.linalg.solve(shape, own)) / p for own in S])

    Q = np.average(S / sizes(np.average(S, axis=0, weights=n))[:, None, None], axis=0, weights=n)
    logs = np.log(sizes(Q))
    T = np.exp(((n - 1) * logs + np.average(logs, weights=n)) / n)[:, None, None] * Q
    for g in range(len(parts)):
        ratios, vectors = linalg.eigh(T[g], S[g])
        back = np.linalg.inv(vectors)
        T[g] = back.T @ np.diag(np.minimum(ratios, 25)) @ back
    return n, S, T


@pytest.mark.parametrize("rows", [2, 7.5])
@pytest.mark.parametrize("structure", ["VVV", "VVI", "EEE"])
def test_for_the_gaussian_it_is_shrinkage_in_closed_form(structure, rows):
    parts, X, labels = separate_clusters([40, 25, 12], 3)
    family = mf.Family("gaussian", structure=structure)
    model = mf.MixtureModel(family, init=labels, prior=mf.Prior(rows), resolution=0).fit(X)
    n, S, T = targets(parts, structure == "VVI")
    sums = n[:, None, None] * S + rows * T
    expected = [sums.sum(axis=0) / (n + rows).sum()] * 3 if structure == "EEE" else sums / (n + rows)[:, None, None]
    assert_allclose([c.covariance for c in model.components_], expected, rtol=1e-6, atol=1e-9)
    assert_allclose([c.mean for c in model.components_], [part.mean(axis=0) for part in parts], atol=1e-9)
    assert_allclose(model.weights_, n / n.sum())


@given(count=st.sampled_from([64, 256]), p=st.integers(1, 16))
def test_the_nodes_have_exactly_the_moments_of_a_standard_normal(count, p):
    nodes = normal_nodes(count, p, False)
    assert_allclose(nodes.T @ nodes / count, np.eye(p), atol=1e-12)
    assert_allclose((nodes**3).mean(axis=0), 0, atol=1e-12)


def test_on_many_rows_it_changes_no_estimate_by_a_tenth_of_its_error():
    truth = mf.Mixture([0.7, 0.3], [mf.Gaussian([0, 0], [[1, 0.8], [0.8, 1]]), mf.Gaussian([6, 0], [[2, -1], [-1, 1]])])
    X, labels = truth.sample_with_labels(100_000, 0)
    plain, shrunk = (mf.MixtureModel(init=labels, prior=prior, random_state=0).fit(X) for prior in (None, "auto"))
    assert plain.mixture_ != shrunk.mixture_
    for weight, a, b in zip(plain.weights_, plain.components_, shrunk.components_, strict=True):
        n, variances = weight * len(X), a.covariance.diagonal()
        assert (np.abs(a.mean - b.mean) < 0.1 * np.sqrt(variances / n)).all()
        errors = np.sqrt((np.outer(variances, variances) + a.covariance**2) / n)
        assert (np.abs(a.covariance - b.covariance) < 0.1 * errors).all()
    assert_allclose(plain.weights_, shrunk.weights_, atol=0.1 * np.sqrt(0.21 / len(X)))


@pytest.mark.parametrize("family", ["skew-normal", "sal", "mssal"])
def test_it_softens_the_edges_that_maximum_likelihood_grows(family):
    rng = np.random.default_rng(1)
    seen, new = rng.normal(size=(100, 8)), rng.normal(size=(3000, 8))
    plain, soft = (mf.MixtureModel(family, n_init=1, prior=p, random_state=0).fit(seen) for p in (None, "auto"))
    assert soft.score(new) > max(-15, plain.score(new))  # A Gaussian fit scores about −11.6.


@pytest.mark.parametrize("family", ["t", Spherical, *(mf.Family("gaussian", structure=s) for s in STRUCTURES)], ids=str)
def test_the_records_of_a_fit(family):
    X, labels = blobs(60, 3)
    X[::7, 1] = np.nan
    seen = []
    model = mf.MixtureModel(family, 2, n_init=2, search=None, prior="auto", random_state=0, callback=seen.append).fit(X)
    (best,) = (restart for restart in model.restarts_ if restart.best)
    assert model.log_likelihood_ == best.log_likelihood == pytest.approx(model.score_samples(X).sum(), rel=1e-10)
    assert model.bic(X) == pytest.approx(-2 * model.log_likelihood_ + model.n_parameters_ * np.log(60))
    assert best.log_prior < -10
    assert [state.log_likelihood for state in seen] == sorted(model.trace_)
    assert (len(model.restarts_), model.converged_, ari(labels, model.labels_)) == (2, True, 1)


def test_it_spares_known_components_and_noise():
    X, labels = blobs(100)
    X[0], known = 40, mf.Gaussian([0, 0], np.eye(2))
    model = mf.MixtureModel([known, "gaussian"], noise=True, n_init=2, prior="auto", random_state=0).fit(X)
    assert model.components_[0] == known
    assert model.labels_[0] == -1
    assert ari(labels[1:], model.labels_[1:]) > 0.9
    assert mf.MixtureModel([known], prior="auto").fit(X[1:]).components_ == (known,)


@pytest.mark.slow
def test_a_diagonal_fit_needs_no_matrix():
    X, labels = blobs(20, 40_000, gap=1)
    family = mf.Family("gaussian", structure="VVI")
    model = mf.MixtureModel(family, init=labels, prior="auto", max_iter=1, convergence=None, resolution=0).fit(X)
    assert ari(labels, model.labels_) == 1


@attrs.frozen
class LogNormal(mf.Component):
    """Positive values, with a support that it does not declare."""

    center: float
    variance: float
    n_parameters = 2

    def log_density(self, X):
        return stats.norm.logpdf(np.log(X[:, 0]), self.center, np.sqrt(self.variance)) - np.log(X[:, 0])

    def e_step_stats(self, X, weights):
        return weights @ np.log(X) ** np.arange(3)

    def m_step(self, sums):
        return LogNormal(sums[1] / sums[0], sums[2] / sums[0] - (sums[1] / sums[0]) ** 2)

    @classmethod
    def initialize(cls, X, weights, data):
        return cls(0, 1).m_step(cls(0, 1).e_step_stats(X, weights))

    def sample(self, n, rng=None):
        return np.random.default_rng(rng).lognormal(self.center, np.sqrt(self.variance), (n, 1))


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        (Poisson, lambda rng, g: rng.poisson(0.5 + 60 * g)),
        (VonMises, lambda rng, g: rng.vonmises(np.pi * g, 30)),
        (LogNormal, lambda rng, g: rng.lognormal(9 * g, 1)),
    ],
)
def test_its_rows_stay_in_the_support_and_near_their_own_cluster(family, draw):
    labels = np.arange(200) % 2
    X = draw(np.random.default_rng(0), labels)[:, None]
    plain, shrunk = (mf.MixtureModel(family, init=labels, prior=prior).fit(X) for prior in (None, "auto"))
    assert shrunk._best.log_prior is not None
    assert shrunk.log_likelihood_ == pytest.approx(plain.log_likelihood_, abs=1)


def test_it_leaves_alone_what_many_rows_show():
    rng, labels = np.random.default_rng(0), np.repeat([0, 1, 2], 200)
    X = rng.normal(size=(600, 3)) + np.array([[0, 0, 6], [0, 4, 6], [5, 2, 6]])[labels]
    X[labels == 1, 2] = 0
    model = mf.MixtureModel(init=labels, prior="auto").fit(X)
    assert model.components_[1].covariance[2, 2] < 0.01
    sizes = np.exp(np.r_[rng.normal(0, 0.5, 500), rng.normal(12.5, 1, 500)])[:, None]
    model = mf.MixtureModel(init=sizes[:, 0] > 100, prior="auto").fit(sizes)
    assert model.components_[0].covariance[0, 0] == pytest.approx(sizes[:500].var(), rel=0.02)


def test_large_data_on_dask_give_the_same_fit():
    X = blobs(31_000)[0]
    model = mf.MixtureModel("gaussian", 2, n_init=2, prior=mf.Prior(50), random_state=0)
    local = model.fit(X).mixture_
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum(), rel=1e-10)
    assert_allclose(model.fit(da.from_array(X, (12_000, 2))).score_samples(X[:50]), local.log_density(X[:50]))


@pytest.mark.parametrize("seed", range(3))
def test_a_small_class_is_recalled_twice_as_often(seed):
    rng = np.random.default_rng(seed)

    def rare(n):
        return rng.normal(size=(n, 12)) + 1.2

    X, y, new = np.r_[rng.normal(size=(300, 12)), rare(15)], ["common"] * 300 + ["rare"] * 15, rare(1000)
    with pytest.warns(mf.FitWarning, match=r"class 'rare' has too few rows.*prior=\"auto\""):
        plain = mf.MixtureClassifier(random_state=0).fit(X, y)
    shrunk = mf.MixtureClassifier(prior="auto", random_state=0).fit(X, y)
    assert np.mean(shrunk.predict(new) == "rare") > 2 * np.mean(plain.predict(new) == "rare") > 0


def test_it_gives_a_scale_to_a_class_with_fewer_rows_than_columns():
    X, y = np.random.default_rng(0).normal(size=(104, 6)), np.arange(104) >= 100
    model = mf.MixtureClassifier(prior="auto").fit(X + 8 * y[:, None], y)
    assert not model.degenerate_
    assert np.linalg.eigvalsh(model.components_[1].covariance)[0] > 0.1


BACKGROUND = mf.Mixture([0.2, 0.5, 0.3], [mf.Gaussian([40 * g, 0, 0], np.diag([1, 2, 3]) + 0.5) for g in range(3)])


def test_adapting_a_gaussian_mixture_has_the_closed_form_and_keeps_an_empty_component():
    X = np.random.default_rng(0).normal(1, 1, (6, 3))
    model = mf.MixtureModel(prior=mf.Prior(4, BACKGROUND)).fit(X)
    before, after = BACKGROUND.components[0], model.components_[0]
    mean = (X.sum(axis=0) + 4 * before.mean) / 10
    scatter = (X - mean).T @ (X - mean) + 4 * (before.covariance + np.outer(before.mean - mean, before.mean - mean))
    assert_allclose(after.mean, mean)
    assert_allclose(after.covariance, scatter / 10)
    assert_allclose(model.weights_, (np.array([6, 0, 0]) + 12 * BACKGROUND.weights) / 18)
    for g in (1, 2):
        assert_allclose(model.components_[g].log_density(X), BACKGROUND.components[g].log_density(X), rtol=1e-12)
    log_prior = special.xlogy(12 * BACKGROUND.weights, model.weights_).sum()
    for old, new in zip(BACKGROUND.components, model.components_, strict=True):
        log_prior += 4 * (
            new.log_density([old.mean])[0] - np.trace(np.linalg.solve(new.covariance, old.covariance)) / 2
        )
    assert model.trace_[-1] - model.log_likelihood_ == pytest.approx(log_prior)


@pytest.mark.filterwarnings("ignore::mixframe.FitWarning", "ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("family", ["gaussian", "t", "mssal", mf.Family("gaussian", structure="VVI")], ids=str)
def test_an_adapted_mixture_beats_both_the_old_one_and_a_continued_fit(family):
    X, labels = BACKGROUND.sample_with_labels(900, 0)
    old = mf.MixtureModel(family, init=labels).fit(X).mixture_
    few, new = (BACKGROUND.sample(n, seed) + np.array([1.5, -1, 1]) for n, seed in ((24, 1), (2000, 2)))
    adapted = mf.MixtureModel(mf.Family(family).name, prior=mf.Prior(5, old)).fit(few)
    continued = mf.MixtureModel(family, init=old).fit(few)
    assert adapted.score(new) > max(old.log_density(new).mean(), continued.score(new))
    assert adapted.n_parameters_ == old.n_parameters


def test_one_row_is_enough_to_adapt_to():
    model = mf.MixtureModel(prior=mf.Prior(1, BACKGROUND)).fit([[42.0, 0, 0]])
    assert_allclose([c.mean[0] for c in model.components_], [0, 41, 80])


@pytest.mark.parametrize("prior", [mf.Prior(3), mf.Prior(3, BACKGROUND)], ids=["own", "background"])
def test_it_is_saved_and_the_bootstrap_follows_it(prior, tmp_path):
    X, labels = np.concatenate([c.sample(5, 0) for c in BACKGROUND.components]), np.arange(15) // 5
    model = mf.MixtureModel(init="auto" if prior.mixture else labels, prior=prior, resolution=0).fit(X)
    mf.save(model, tmp_path / "model.json")
    loaded = mf.load(tmp_path / "model.json")
    assert (loaded.prior, loaded.log_likelihood_, loaded.restarts_) == (prior, model.log_likelihood_, model.restarts_)
    # By maximum likelihood, most resamples of so few rows would be degenerate.
    assert len(mf.bootstrap(loaded, X, 20, random_state=0).failures) <= 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"prior": "flat"}, "prior must be None"),
        (lambda: {"prior": mf.Prior(0)}, "rows must be a finite number above 0"),
        (lambda: {"prior": mf.Prior(mixture=[1])}, "must be a Mixture"),
        (lambda: {"prior": mf.Prior(2, BACKGROUND), "n_components": 2}, "prior is a mixture of 3 components"),
        (lambda: {"prior": mf.Prior(2, BACKGROUND), "family": "t"}, "mixture of gaussian"),
        (lambda: {"prior": mf.Prior(2, BACKGROUND), "init": "kmeans"}, "starts from that mixture"),
        (lambda: {"prior": mf.Prior(2, BACKGROUND.marginal([0]))}, "on 1 columns, but X has 3"),
    ],
)
def test_a_bad_prior_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        mf.MixtureModel(**make()).fit(BACKGROUND.sample(30, 0))
