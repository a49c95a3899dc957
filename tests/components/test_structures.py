import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris
from sklearn.mixture import GaussianMixture

import mixframe as mf
from tests.cases import banknotes, brief

IRIS = load_iris()

# mclust 6.0.0 on iris, G = 3, EM from the species, tolerance 1e-11: parameters and log-likelihood.
MCLUST = {
    "EII": (15, -401.8022),
    "VII": (17, -384.3141),
    "EEI": (18, -361.4255),
    "VEI": (20, -339.4687),
    "EVI": (24, -340.0856),
    "VVI": (26, -306.8605),
    "EEE": (24, -256.354),
    "VEE": (26, -237.5602),
    "EVE": (30, -234.1402),
    "VVE": (32, -215.2409),
    "EEV": (36, -214.8504),
    "VEV": (38, -186.0733),
    "EVV": (42, -205.5359),
    "VVV": (44, -180.1855),
}


def assert_structure(components, structure):
    matrices = np.array([c.covariance if isinstance(c, mf.Gaussian) else c.scale for c in components])
    volumes = np.linalg.det(matrices) ** (1 / matrices.shape[1])
    units = matrices / volumes[:, None, None]
    volume, shape, orientation = structure
    assert np.allclose(volumes, volumes[0]) == (volume == "E")
    shapes = np.linalg.eigvalsh(units) if orientation == "V" else units
    assert np.allclose(shapes, shapes[0]) == (shape != "V")
    assert np.allclose(units, np.eye(matrices.shape[1])) == (shape == "I")
    assert all(np.allclose(m, np.diag(np.diag(m))) for m in units) == (orientation == "I")
    assert all(np.allclose(m @ units[0], units[0] @ m) for m in units) == (orientation != "V")


@pytest.mark.parametrize("structure", MCLUST)
def test_gaussian_matches_mclust(structure):
    model = mf.MixtureModel(mf.Family("gaussian", structure=structure), init=IRIS.target).fit(IRIS.data)
    n_parameters, log_likelihood = MCLUST[structure]
    assert model.n_parameters_ == n_parameters
    assert_structure(model.components_, structure)
    assert model.log_likelihood_ > log_likelihood - 0.01
    # Under VVE, which holds above, we reach a higher maximum than mclust.
    assert structure == "VVE" or model.log_likelihood_ < log_likelihood + 0.01


@pytest.mark.slow
@pytest.mark.parametrize("structure", MCLUST)
@pytest.mark.parametrize("family", ["sal", "t", "skew-normal", "skew-t"])
def test_every_scale_family_keeps_the_structure_through_leaps(family, structure):
    model = brief(mf.Family(family, structure=structure), 3, init=IRIS.target, max_iter=58).fit(IRIS.data)
    assert_structure(model.components_, structure)
    assert model.n_iter_ == 58
    assert model.trace_[-1] > model.trace_[10]
    own = {"sal": 4, "t": 1, "skew-normal": 4, "skew-t": 5}[family]
    assert model.n_parameters_ == MCLUST[structure][0] + 3 * own


@pytest.mark.parametrize("alias", ["full", "tied", "diag", "spherical"])
def test_aliases_follow_scikit_learn_from_the_same_labels(alias):
    X, labels = banknotes()
    groups = [X[labels == k] for k in (0, 1)]
    scatter = np.array([np.cov(group.T, bias=True) for group in groups])
    variances = np.diagonal(scatter, axis1=1, axis2=2)
    precisions = {
        "full": np.linalg.inv(scatter),
        "tied": np.linalg.inv(scatter.mean(axis=0)),
        "diag": 1 / variances,
        "spherical": 1 / variances.mean(axis=1),
    }
    start = {
        "weights_init": [0.5, 0.5],
        "means_init": [g.mean(axis=0) for g in groups],
        "precisions_init": precisions[alias],
    }
    peer = GaussianMixture(2, covariance_type=alias, reg_covar=0, tol=1e-13, max_iter=1000, **start).fit(X)
    model = mf.MixtureModel(mf.Family("gaussian", structure=alias), init=labels, convergence=mf.Aitken(1e-10)).fit(X)
    assert model.log_likelihood_ == pytest.approx(peer.score(X) * len(X), abs=1e-6)
    assert (model.bic(X), model.aic(X)) == pytest.approx((peer.bic(X), peer.aic(X)), abs=1e-6)
    assert_allclose(model.predict_proba(X), peer.predict_proba(X), atol=1e-5)


def test_a_free_mixture_can_start_a_constrained_fit():
    free = brief(n_components=3, init=IRIS.target).fit(IRIS.data)
    tied = mf.MixtureModel(mf.Family("gaussian", structure="EEE"), init=free.mixture_).fit(IRIS.data)
    assert tied.log_likelihood_ == pytest.approx(MCLUST["EEE"][1], abs=0.01)


def test_a_component_without_rows_stays_tied():
    start = mf.Mixture([0.5, 0.5], [mf.Gaussian(np.full(4, at), np.eye(4)) for at in (3, 500)])
    with pytest.warns(mf.FitWarning, match="component 1 gets no rows"):
        model = brief(mf.Family("gaussian", structure="EEE"), init=start).fit(IRIS.data)
    assert_structure(model.components_, "EEE")


@pytest.mark.parametrize("family", ["gaussian", "t", "sal", "skew-t", "gh"])
def test_structures_that_share_their_starts_fit_as_they_do_alone(family):
    X, options = banknotes()[0], {"n_init": 2, "max_iter": 2, "convergence": None, "random_state": 0}
    result = mf.compare(X, family, 2, structures=["VVV", "VVI", "EEE", "EII", "VVE"], **options)
    assert len(result.candidates) == 5
    for candidate in result.candidates:
        together = candidate.model
        alone = mf.MixtureModel(together.family, 2, **options).fit(X)
        assert_structure(together.components_, together.family.options["structure"])
        assert_allclose(together.score_samples(X), alone.score_samples(X), rtol=1e-10)
