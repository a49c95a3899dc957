import dask.array as da
import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

import mixframe as mf
from benchmarks import calibration
from examples.logistic import SkewLogistic
from tests.cases import blobs, brief, example

X = blobs(gap=3)[0]


class Restless(mf.Gaussian):
    """Jumps to the other cluster when a fit is continued, as a component does whose label has switched."""

    def adapt(self, data, **options):
        return mf.Gaussian.adapt(type(self)(9 - self.mean, self.covariance), data)


@pytest.mark.slow
def test_errors_on_old_faithful_are_those_of_mclust():
    assert_allclose(calibration.faithful_errors(400), calibration.MCLUST_ERRORS, rtol=0.15)


def test_one_gaussian_has_the_textbook_error_and_interval_and_weights_count_rows():
    counts = np.arange(len(X)) % 3 * 4
    rows = np.repeat(X, counts, axis=0)
    result = mf.bootstrap(mf.MixtureModel().fit(X, sample_weight=counts), X, 300, random_state=0, sample_weight=counts)
    error = rows.std(axis=0) / np.sqrt(len(rows))
    assert_allclose(result.errors["mean"][0], error, rtol=0.13)
    ends = np.array(result.intervals(0.8)["mean"])[:, 0]
    assert_allclose((ends - rows.mean(axis=0)) / error, [[-1.28] * 2, [1.28] * 2], atol=0.3)
    assert result.errors["weights"].tolist() == [0]


@pytest.mark.slow
@pytest.mark.parametrize("family", calibration.TRUTHS)
def test_intervals_cover_the_true_means(family):
    # Of 12 intervals at 95%, fewer than 9 cover about once in 400 runs.
    assert np.sum([calibration.covered(family, seed, 39) for seed in range(3)]) >= 9


def test_switched_components_are_matched():
    X, labels = blobs()
    model = mf.MixtureModel(Restless, init=labels).fit(X)
    assert mf.MixtureModel(Restless, init=model.mixture_).fit(X).weights_[0] == pytest.approx(0.4)
    result = mf.bootstrap(model, X, 10, random_state=0)
    assert all(mixture.weights[0] > 0.5 and mixture.components[0].mean[0] < 1 for mixture in result.mixtures)
    assert (result.stability == 1).all()


def test_rotated_axes_are_matched_in_order_and_sign():
    class Shuffling(mf.MSSAL):
        def adapt(self, data, **options):
            flipped = type(self)(self.location, -self.rotation[:, ::-1], self.scales[::-1], -self.skewness[::-1])
            return mf.MSSAL.adapt(flipped, data)

    rows = example("mssal").sample(400, 0)
    model = mf.MixtureModel(Shuffling, n_init=1, random_state=0).fit(rows)
    result = mf.bootstrap(model, rows, 4, random_state=0)
    for name in ("rotation", "skewness"):
        assert_allclose(result.intervals()[name], [result.estimates[name]] * 2, atol=0.4)
    assert "x0, axis 1" in str(result)


def test_resamples_keep_the_resolution_of_the_data():
    model = brief(max_iter=2).fit(X)
    for mixture in mf.bootstrap(model, X, 2, random_state=0).mixtures:
        assert mixture.components[0].floor.resolution.tolist() == model.components_[0].floor.resolution.tolist()


def test_labels_are_unstable_only_where_they_are_in_doubt():
    model = mf.MixtureModel("gaussian", 2, random_state=0).fit(X)
    result = mf.bootstrap(model, X, 20, random_state=0)
    assert_allclose(result.stability, np.mean([m.predict(X) == model.labels_ for m in result.mixtures], axis=0))
    assert result.stability.min() < 0.9
    assert (result.stability[model.predict_proba(X).max(axis=1) > 0.999] == 1).all()


@pytest.mark.slow
def test_one_seed_gives_one_result_for_any_workers_and_storage(capsys):
    model = brief(max_iter=3).fit(X)
    expected = mf.bootstrap(model, X, 3, random_state=1)
    assert capsys.readouterr().err == ""
    for backend in ("loky", "threading"):
        with joblib.parallel_config(backend):
            assert mf.bootstrap(model, X, 3, 2, 1).mixtures == expected.mixtures
    assert_allclose(mf.bootstrap(model, da.from_array(X, 120), 3, None, 1).errors["mean"], expected.errors["mean"])
    assert mf.bootstrap(model, X, 3, random_state=2, progress=True).mixtures != expected.mixtures
    assert "Resampling" in capsys.readouterr().err


def test_mixed_families_and_noise_print_and_make_a_frame():
    frame = pd.DataFrame(blobs()[0], columns=["<b>", "y"])
    model = brief(["t", SkewLogistic], noise=True, max_iter=2).fit(frame)
    result = mf.bootstrap(model, frame, 3, random_state=0)
    table = result.to_frame(0.5).set_index(["component", "parameter", "entry"]).sort_index()
    locations = [mixture.components[1].location[1] for mixture in result.mixtures]
    expected = [model.components_[1].location[1], np.std(locations, ddof=1), min(locations), max(locations)]
    assert_allclose(table.loc[1, "location", "y"], expected)
    assert list(table.loc[0, "scale"].index) == ["<b>, <b>", "<b>, y", "y, y"]
    assert list(table.loc[2].index) == [("weights", "")]
    assert np.isnan(result.errors["df"][1:]).all()
    assert "noise" in str(result)
    assert "&lt;b&gt;" in result._repr_html_()


def test_failed_resamples_are_left_out_and_reported():
    rows = np.r_[np.random.default_rng(0).normal(size=(40, 1)), [[50], [51], [53]]]
    model = mf.MixtureModel(init=rows[:, 0] > 20).fit(rows)
    with pytest.warns(mf.FitWarning, match="of 20 resamples failed") as caught:
        result = mf.bootstrap(model, rows, 20, random_state=0)
    assert len(caught) == 1
    assert len(result.mixtures) + len(result.failures) == 20
    assert f"{len(result.failures)} of 20 resamples failed" in str(result)


def test_other_rows_and_unfinished_fits_give_a_warning():
    model = brief().fit(X)
    with pytest.warns(mf.FitWarning, match="not those that the model was fitted to"):
        mf.bootstrap(model, X[:100], 2, random_state=0)
    with pytest.warns(ConvergenceWarning, match="2 of 2 resamples had not converged"):
        mf.bootstrap(model.set_params(convergence="aitken", max_iter=1), X, 2, random_state=0)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda model: mf.bootstrap(model, X, 1), "at least 2"),
        (lambda model: mf.bootstrap(model, X[:, :1]), "expecting 2 features"),
        (lambda model: mf.bootstrap(model, X, n_jobs=0), "n_jobs must be"),
        (lambda model: mf.bootstrap(model, X, sample_weight=1 / len(X)), "too little to resample"),
        (lambda model: mf.bootstrap(model, X[:2], 3), "3 of 3 resamples failed"),
        (lambda model: mf.bootstrap(model, X, 2).intervals(95), "between 0 and 1"),
        (lambda model: mf.bootstrap(model.mixture_, X), "needs a fitted MixtureModel"),
        (lambda model: mf.bootstrap(brief(), X), "not fitted"),
    ],
)
def test_errors(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call(brief(max_iter=2).fit(X))
