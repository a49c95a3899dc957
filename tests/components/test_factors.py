"""The option `factors`."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.decomposition import FactorAnalysis

import mixframe as mf
from examples.normal_inverse_gaussian import NormalInverseGaussian as OwnFamily
from mixframe.numerics.factor_analysis import compose, improve
from tests.cases import ari, brief

FAMILIES = ["gaussian", "t", "skew-normal", "skew-t", "sal", "nig", "variance-gamma", "gh", OwnFamily]


def rows(n=300, p=7, q=2, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n, q)) @ rng.standard_normal((q, p)) + rng.normal(0, rng.uniform(0.5, 1, p), (n, p))


@pytest.mark.parametrize("q", [1, 2, 3])
def test_one_gaussian_reaches_scikit_learn(q):
    X = rows(p=10, q=q) * np.arange(1, 11)
    peer = FactorAnalysis(q, tol=1e-8, max_iter=20_000, svd_method="lapack").fit(X)
    model = mf.MixtureModel(mf.Family("gaussian", factors=q)).fit(X)
    assert model.log_likelihood_ == pytest.approx(peer.score(X) * len(X), abs=0.01)
    assert_allclose(model.components_[0].unique_variances, peer.noise_variance_, rtol=0.01)
    assert model.n_parameters_ == 10 + 10 + 10 * q - q * (q - 1) // 2


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_keeps_the_form_through_leaps_files_and_further_fits(name, tmp_path):
    X, labels = np.vstack([rows(100), rows(100, seed=1) + 12]), np.repeat([0, 1], 100)
    family = mf.Family(name, factors=2)
    model = brief(family, init=labels, max_iter=60).fit(X)
    assert ari(labels, model.labels_) == 1
    assert brief(name, init=labels, max_iter=1).fit(X).n_parameters_ - model.n_parameters_ == 2 * (28 - 20)
    for component in model.components_:
        scale = component.covariance if name == "gaussian" else component.scale
        assert np.linalg.matrix_rank(scale - np.diag(component.unique_variances), 1e-9) == 2
        assert_allclose(component.marginal(range(7)).log_density(X), component.log_density(X))
        assert component.marginal([0, 3]).factor_loadings is None
    mf.save(model, tmp_path / "model.json")
    loaded = mf.load(tmp_path / "model.json", families=[OwnFamily])
    further = brief(family, init=loaded.mixture_, max_iter=1).fit(X)
    assert model.log_likelihood_ - 1e-6 < further.log_likelihood_ < model.log_likelihood_ + 0.5
    assert further.n_parameters_ == model.n_parameters_
    assert brief(name, init=model.mixture_, max_iter=1).fit(X).components_[0].factor_loadings is None


@pytest.mark.parametrize("name", ["gaussian", "skew-normal"])
def test_conforms(name):
    mf.testing.check_component(mf.Family(name, factors=1), X=rows(600, 4, 1))


def test_unique_variances_rest_on_the_floor():
    X = rows().round(1)
    X[:, 1] = X[:, 0]
    with pytest.warns(mf.FitWarning, match="linearly dependent"):
        model = mf.MixtureModel(mf.Family("gaussian", factors=2), resolution=0.1).fit(X)
    assert_allclose(model.components_[0].unique_variances[:2], 0.1**2 / (2 * np.pi))
    assert model.converged_


@given(seed=st.integers(0, 2**32), n=st.integers(2, 30), q=st.integers(1, 3))
def test_a_step_never_loses_and_ignores_the_rest_of_its_stack(seed, n, q):
    scatters = np.array([np.cov(rows(n, seed=seed + k).T) for k in range(2)])
    unique, least, costs = np.ones((2, 7)), np.full(7, 1e-3), []
    for _ in range(6):
        alone = improve(scatters[:1], unique[:1], q, least)[1]
        loadings, unique = improve(scatters, unique, q, least)
        assert_allclose(alone[0], unique[0], rtol=1e-12)
        scale = compose(loadings, unique)
        costs.append(np.linalg.slogdet(scale)[1] + np.trace(np.linalg.solve(scale, scatters), axis1=1, axis2=2))
    assert np.diff(costs, axis=0).max() < 1e-9
    assert unique.min() >= 1e-3


@pytest.mark.parametrize(
    ("options", "p", "cause"),
    [
        ({"factors": 1, "structure": "VVI"}, 7, "cannot be combined with structure='VVI'"),
        ({"factors": 4}, 7, "too many for 7 columns.*at most 3"),
        ({"factors": 1}, 2, "at least 3 columns"),
        ({"factors": 0}, 7, "factors must be"),
        ({"factors": 1.5}, 7, "factors must be"),
    ],
)
def test_bad_options_are_named(options, p, cause):
    with pytest.raises(ValueError, match=cause):
        brief(mf.Family("t", **options)).fit(rows(p=p))


def test_loadings_must_give_the_scale():
    (fitted,) = brief(mf.Family("t", factors=1), 1).fit(rows()).components_
    with pytest.raises(ValueError, match="must equal"):
        attrs.evolve(fitted, factor_loadings=2 * fitted.factor_loadings)
    with pytest.raises(ValueError, match="go together"):
        attrs.evolve(fitted, unique_variances=None)
