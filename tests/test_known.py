"""What the user already knows: some components, or the proportions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mixframe as mf
from tests.cases import blobs, brief

NULL = mf.Gaussian([0], [[1]])
Z = np.r_[np.random.default_rng(0).normal(0, 1, 850), np.random.default_rng(1).normal(3, 0.7, 150)][:, None]


def maximum(log_likelihood, start):
    return -optimize.minimize(lambda x: -log_likelihood(*x), start, method="Nelder-Mead", tol=1e-9).fun


def two_groups(share, mean, sd, other_mean=0, other_sd=1):
    return np.log((1 - share) * stats.norm.pdf(Z, other_mean, other_sd) + share * stats.norm.pdf(Z, mean, sd)).sum()


@pytest.mark.parametrize("search", ["auto", None])
@pytest.mark.parametrize("place", [0, 1])
def test_a_known_component_stays_and_counts_no_parameters(place, search):
    family = ["gaussian"]
    family.insert(place, NULL)
    model = mf.MixtureModel(family, search=search, random_state=0).fit(Z)
    assert (model.components_[place], model.n_parameters_) == (NULL, 3)
    assert model.log_likelihood_ == pytest.approx(maximum(two_groups, [0.1, 3, 1]), abs=2e-3)


@pytest.mark.parametrize(("proportions", "share"), [([0.8, 0.2], 0.2), ([0.2, 0.8], 0.2), ("equal", 0.5)])
def test_fixed_proportions(proportions, share):
    model = mf.MixtureModel("gaussian", 2, proportions=proportions, random_state=0).fit(Z)
    assert model.weights_.tolist() == ([0.5, 0.5] if proportions == "equal" else proportions)
    assert model.n_parameters_ == 4
    best = max(maximum(lambda *x: two_groups(share, *x), start) for start in ([3, 1, 0, 1], [1, 2, 0, 1]))
    assert model.log_likelihood_ == pytest.approx(best, abs=2e-3)


def test_only_the_weights_are_estimated_if_every_component_is_known():
    model = mf.MixtureModel([NULL, mf.Gaussian(3, 0.49)], random_state=0).fit(Z)
    assert model.n_parameters_ == 1
    assert model.log_likelihood_ == pytest.approx(maximum(lambda share: two_groups(share, 3, 0.7), [0.1]), abs=2e-3)


def test_a_known_component_shares_nothing_with_fitted_ones():
    tied = mf.Family("gaussian", structure="EEE")
    model = mf.MixtureModel([mf.Gaussian(0, 1, structure="EEE"), tied, tied], random_state=0).fit(Z)
    variances = [c.covariance[0, 0] for c in model.components_]
    assert variances[0] == 1 != variances[1] == variances[2]
    assert model.n_parameters_ == 2 + 2 + 1


def test_with_noise_the_clusters_share_what_it_leaves():
    X = np.r_[blobs()[0], np.random.default_rng(0).uniform(-40, 40, (20, 2))]
    model = mf.MixtureModel("gaussian", 2, noise=True, proportions="equal", random_state=0).fit(X)
    assert model.weights_[0] == model.weights_[1]
    assert model.weights_[2] == pytest.approx(20 / 220, abs=0.02)
    assert model.n_parameters_ == 10 + 1


def test_compare_saved_files_continuing_and_the_bootstrap(tmp_path):
    result = mf.compare(Z, [[NULL], [NULL, "gaussian"], [NULL, "t"]], random_state=0)
    assert [c.family for c in result] == ["known gaussian + gaussian", "known gaussian + t", "known gaussian"]
    assert result[[NULL, "gaussian"], 2] is result.best
    model = mf.compare(Z, [[NULL, "gaussian"]], proportions=[0.85, 0.15], search=mf.Evolution(0.5), random_state=0).best
    mf.save(model, tmp_path / "model.json")
    loaded = mf.load(tmp_path / "model.json")
    assert (loaded.mixture_, loaded.get_params(), loaded.bic(Z)) == (model.mixture_, model.get_params(), model.bic(Z))
    again = loaded.set_params(init=loaded.mixture_).fit(Z + 0.1)
    assert (again.components_[0], again.weights_.tolist(), again.n_parameters_) == (NULL, [0.85, 0.15], 2)
    errors = mf.bootstrap(model, Z, 3, random_state=0).errors
    assert_allclose(errors["weights"], 0, atol=1e-12)
    assert errors["mean"].astype(bool).tolist() == [[False], [True]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"proportions": [0.5, 0.6]}, "sum to 1"),
        ({"proportions": [1, 0]}, "positive numbers"),
        ({"proportions": "same"}, "got 'same'"),
        ({"proportions": [0.2, 0.3, 0.5]}, "n_components is 2, but proportions has 3 values"),
        ({"family": [NULL, "t"]}, "known component 0 has 1 columns, but X has 2"),
    ],
)
def test_errors(options, cause):
    with pytest.raises(ValueError, match=cause):
        brief(**options).fit(blobs()[0])
