"""A few odd rows must not spoil the rest."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixframe as mf
from examples.spherical_gaussian import Spherical
from mixframe.data.survey.far_values import inner_range
from mixframe.data.survey.resolution import column_step
from tests.cases import ari, blobs

LABELS = np.repeat([0, 1, 2], [150, 150, 5])


def five_far_rows(seed=0):
    return np.random.default_rng(seed).normal(np.array([0, 3, -15])[LABELS][:, None], 1, (305, 6))


@pytest.mark.parametrize("family", ["gaussian", mf.Family("gaussian", structure="VEV")], ids=str)
def test_far_rows_get_a_repaired_component_and_are_named(family):
    X = five_far_rows()
    with pytest.warns(mf.FitWarning, match="^Rows 300, 301, 302, 303, 304 lie apart") as caught:
        model = mf.MixtureModel(family, 3, random_state=0).fit(X)
    assert len(caught) == 1
    assert ari(LABELS, model.labels_) > 0.95
    assert (model.degenerate_, model.converged_) == (False, True)
    assert model.trace_[-1] == model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())
    assert (np.diff(model.trace_) >= 0).all()
    assert "Rows 300, 301" in model.summary()
    # The component has a usable scale: new rows from the same place score about as the others do.
    assert np.median(model.score_samples(five_far_rows(1)[300:])) > -25


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("family", ["t", "sal", "mssal", "skew-normal", mf.Columns("gaussian")], ids=str)
def test_far_rows_spoil_no_family(family):
    # One with long tails may rightly take the far rows into a sound component, with a few others.
    labels = mf.MixtureModel(family, 3, max_iter=100, random_state=0).fit_predict(five_far_rows())
    assert ari(LABELS[:300], labels[:300]) > 0.85


@pytest.mark.filterwarnings("ignore::mixframe.FitWarning")
def test_a_repaired_fit_can_be_saved_continued_and_reported(tmp_path):
    X, seen = five_far_rows(), []
    model = mf.MixtureModel("gaussian", 3, random_state=0, callback=seen.append).fit(X)
    assert model.log_likelihood_ in [state.log_likelihood for state in seen]
    mf.save(model, tmp_path / "model.json")
    assert mf.load(tmp_path / "model.json")._best.stray_rows == (300, 301, 302, 303, 304)
    continued = mf.MixtureModel(init=model.mixture_).fit(X)
    assert not continued.degenerate_
    assert continued.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", Spherical])
def test_one_far_value_does_not_hide_two_peaks(family):
    labels = np.repeat([0, 1], 200)
    X = np.append(np.random.default_rng(0).normal(6.0 * labels), 500)[:, None]
    with (
        pytest.warns(mf.FitWarning, match="Row 400 lies apart")
        if family == "gaussian"
        else warnings.catch_warnings(action="ignore")
    ):
        result = mf.compare(X, family, range(1, 5), random_state=0)
    assert ari(labels, result.best.labels_[:400]) > 0.95
    if family == "gaussian":
        assert "Row 400 lies apart" in str(result)
        assert result.best._best.n_found > 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A likelier fit", "ignore:A fit of", "ignore:The ranking is in doubt")
@pytest.mark.parametrize("seed", range(4))
def test_clean_clusters_are_not_repaired(seed):
    X = np.random.default_rng(seed).normal(size=(160, 3)) + 6 * (np.arange(160) % 2)[:, None]
    result = mf.compare(X, "gaussian", range(1, 5), random_state=seed)
    assert result.best.n_components == 2
    assert not any(c.model._best.stray_rows for c in result)


def test_a_far_row_does_not_stretch_the_noise_box():
    rng, labels = np.random.default_rng(0), np.repeat([0, 1, -1], [200, 200, 100])
    X = np.r_[rng.normal(np.repeat([[0, 0], [7, 0]], 200, axis=0)), rng.uniform(-12, 20, (100, 2))]
    X[-1] = -999, 5
    model = mf.MixtureModel("gaussian", 2, noise=True, random_state=0).fit(X)
    noise = model.components_[-1]
    assert_allclose([noise.lower, noise.upper], [[X[:-1, 0].min(), X[:, 1].min()], X.max(axis=0)])
    assert (ari(labels, model.labels_) > 0.8, model.labels_[-1]) == (True, -1)
    assert mf.MixtureModel(init=model.mixture_).fit(X).components_[-1] == noise
    # On other data the box follows their range.
    assert_allclose(noise.adapt(mf.EM(X[:-1] + 500).data).upper, X.max(axis=0) + 500)


def test_the_noise_box_covers_far_rows_that_are_the_noise():
    X = blobs(300)[0]
    X[:8] = np.random.default_rng(0).uniform(-1000, 1000, (8, 2))
    noise = mf.MixtureModel("gaussian", 2, noise=True, random_state=0).fit(X).components_[-1]
    assert_allclose([noise.lower, noise.upper], [X.min(axis=0), X.max(axis=0)])


def test_far_values_lie_beyond_a_gap_wider_than_the_rest():
    X = np.tile(np.arange(100.0)[:, None], 3)
    X[0, 0], X[-2:, 1], X[-20:, 2] = -999, (300, 9999), 999
    assert_allclose(inner_range(X, np.ones(100)), [[1, -np.inf, -np.inf], [np.inf, 97, np.inf]])


@pytest.mark.parametrize("seed", range(3))
def test_a_heap_at_zero_in_a_ratio_is_no_cluster(seed):
    rng, labels = np.random.default_rng(seed), np.repeat([0, 1], [800, 200])
    total = rng.lognormal(np.where(labels, 6.2, 6.9), 0.4).round()
    share = (
        100 * rng.binomial(total.astype(int), np.where(labels, rng.beta(8, 25, 1000), rng.beta(1, 600, 1000))) / total
    )
    assert 0.01 < column_step(share, np.ones(1000)) <= share[share > 0].min()
    assert ari(labels, mf.MixtureModel("gaussian", 2, random_state=seed).fit_predict(np.c_[total, share])) > 0.85


@pytest.mark.parametrize("family", ["gaussian", "mssal", Spherical])
def test_equal_components_are_reported(family):
    X = blobs()[0]
    one = mf.MixtureModel(family, search=None).fit(X).components_[0]
    with pytest.warns(mf.FitWarning, match="component 1 is a copy of component 0"):
        assert mf.MixtureModel(family, init=mf.Mixture([0.3, 0.7], [one, one])).fit(X).degenerate_


def test_components_with_equal_sums_of_parameters_are_no_copies():
    X = np.random.default_rng(0).normal(size=(100, 2)) + np.array([0, 5])
    assert not mf.MixtureModel("gaussian", 2, random_state=0).fit(np.r_[X, -X]).degenerate_


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_tight_clump_in_a_wide_field_is_found(seed):
    rng = np.random.default_rng(seed)
    X = np.r_[rng.normal(0, [5, 5, 1], (40_000, 3)), rng.normal([2, -3, 0.5], [0.1, 0.1, 0.04], (150, 3))]
    assert ari(np.arange(len(X)) >= 40_000, mf.MixtureModel("gaussian", 2, random_state=seed).fit_predict(X)) > 0.9
