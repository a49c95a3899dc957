import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

import mixframe as mf
from mixframe.protocol.base import footing_of
from tests.cases import ari, blobs, brief, each_family, each_name, example, two_of


@pytest.mark.slow
@each_name
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        mf.MixtureModel(max_iter=20),
        mf.MixtureModel(n_components=2, n_init=2, max_iter=20),
        mf.MixtureClassifier(max_iter=20),
    ],
    ids=["one", "two", "classifier"],
)
def test_passes_the_checks_of_scikit_learn(estimator, family):
    estimator = clone(estimator).set_params(family=family)
    check_estimator(estimator)
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


def test_works_in_a_pipeline_and_a_grid_search():
    X, labels = two_of("mssal").sample_with_labels(900, 0)
    pipeline = make_pipeline(StandardScaler(), brief())
    grid = {
        "mixturemodel__family": [mf.Family("gaussian", structure="EII"), "MSSAL"],
        "mixturemodel__n_components": [1, 2],
    }
    search = GridSearchCV(pipeline, grid, cv=3).fit(X)
    assert search.best_params_ == {"mixturemodel__family": "MSSAL", "mixturemodel__n_components": 2}
    assert ari(labels, pickle.loads(pickle.dumps(search)).predict(X)) > 0.99


@each_family
def test_methods_agree_with_each_other(family):
    X = two_of(family, gap=3).sample(300, 0)
    model = brief(family).fit(X)
    assert (brief(family).fit_predict(X) == model.predict(X)).all()
    assert (model.predict_proba(X).argmax(axis=1) == model.labels_).all()
    assert model.score(X) * 300 == pytest.approx(model.log_likelihood_)
    assert model.aic3(X) == pytest.approx(-2 * model.log_likelihood_ + 3 * model.n_parameters_)
    assert (model.sample(9)[0] == model.sample(9, random_state=0)[0]).all()
    assert (model.sample(9)[0] != model.sample(9, random_state=1)[0]).all()


def test_bic_and_icl_match_mclust():
    X, species = load_iris(return_X_y=True)
    model = mf.MixtureModel(init=species, convergence=mf.Aitken(1e-9)).fit(X)
    assert (model.bic(X), model.icl(X)) == pytest.approx((580.8389, 584.0455), abs=1e-3)  # mclust 6.0.0, VVV


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"family": "cauchy"}, "Unknown family 'cauchy'. Choose from: gaussian, sal"),
        ({"family": example("sal")}, "Pass its class"),
        ({"family": []}, "empty list"),
        ({"family": ["t"] * 3}, "n_components is 2, but family lists 3"),
        ({"family": mf.Component}, "does not define: e_step_stats"),
        ({"n_components": 0}, "n_components must be a whole number"),
        ({"n_components": 2.5}, "n_components must be a whole number"),
        ({"n_components": 201}, "only 200 rows"),
        ({"n_init": 0}, "n_init"),
        ({"max_iter": -1}, "max_iter"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"noise": 0.1}, "noise"),
        ({"callback": "print"}, "callback"),
        ({"random_state": -1}, "random_state"),
        ({"convergence": "fast"}, "Unknown convergence rule 'fast'"),
        ({"convergence": mf.Aitken}, r"pass Aitken\(\)"),
        ({"init": "best"}, "Unknown init 'best'"),
        ({"init": ["kmeans", "best"]}, "Unknown init 'best'"),
        ({"init": [0, 1, 1]}, "init has 3 labels, but X has 200 rows"),
        ({"init": np.arange(200) % 3}, "n_components is 2, but init has 3 different labels"),
        ({"init": two_of("t").marginal([0])}, "mixture on 1 columns, but X has 2"),
    ],
)
def test_a_bad_argument_is_named_and_leaves_the_model_whole(options, cause):
    X = blobs()[0]
    model = brief().fit(X)
    before = model.score_samples(X)
    with pytest.raises((ValueError, TypeError), match=cause):
        model.set_params(**options).fit(X)
    assert (model.set_params(n_jobs=None).score_samples(X) == before).all()


@pytest.mark.parametrize(
    ("family", "options", "cause"),
    [
        ("mssal", {"structure": "EEE"}, "Unknown option 'structure'.*solver, max_ratio"),
        ("mssal", {"solver": "newton"}, "Unknown solver 'newton'"),
        ("mssal", {"solver": "latent", "max_ratio": 5}, "latent solver has no bound"),
        ("gaussian", {"structure": "XYZ"}, "Unknown structure 'XYZ'"),
        ("sal", {"smoothing": -1}, "smoothing must be"),
        ("t", {"df": 0}, "df must be"),
        ("skew-t", {"max_slant": -5}, "max_slant must be"),
    ],
)
def test_a_bad_family_option_is_named(family, options, cause):
    with pytest.raises(ValueError, match=cause):
        brief(mf.Family(family, **options)).fit(blobs()[0])


def test_a_warning_raised_as_an_error_leaves_the_model_whole():
    X = blobs()[0]
    model = brief().fit(X)
    with warnings.catch_warnings(action="error"), pytest.raises(mf.FitWarning):
        model.fit(np.c_[X, np.ones(200)])
    assert (model.predict(X) == model.labels_).all()


def test_prediction_needs_a_fit_with_as_many_columns():
    with pytest.raises(NotFittedError):
        brief().predict([[1, 2]])
    with pytest.raises(ValueError, match=r"3 features, but .* expecting 2"):
        brief().fit(blobs()[0]).predict([[1, 2, 3]])


@pytest.mark.slow
@each_family
@given(seed=st.integers(0, 2**32), from_labels=st.booleans())
def test_weights_equal_repeated_and_dropped_rows(family, seed, from_labels):
    X, labels = two_of(family).sample_with_labels(120, seed)
    counts = np.random.default_rng(seed).integers(0, 4, 120)
    repeats = np.repeat(np.arange(120), counts)
    weighted = brief(family, init=labels if from_labels else "auto", n_init=1, max_iter=4).fit(X, sample_weight=counts)
    repeated = brief(family, init=labels[repeats] if from_labels else "auto", n_init=1, max_iter=4).fit(X[repeats])
    assert_allclose(weighted.trace_, repeated.trace_, rtol=1e-8)
    for name in ("score", "bic", "icl", "aic"):
        assert getattr(weighted, name)(X, sample_weight=counts) == pytest.approx(getattr(repeated, name)(X[repeats]))


@each_family
@pytest.mark.filterwarnings("ignore::mixframe.FitWarning")
def test_floors_follow_the_weights(family):
    X, labels = blobs()
    X[labels == 1] = 9
    counts = np.where(labels == 1, 5, np.arange(200) % 3)
    X[counts == 0] *= 1e6
    repeats = np.repeat(np.arange(200), counts)
    weighted = brief(family, init=labels, max_iter=1).fit(X, sample_weight=counts)
    assert footing_of(weighted.components_[1]).contacts()
    assert weighted.log_likelihood_ == pytest.approx(
        brief(family, init=labels[repeats], max_iter=1).fit(X[repeats]).log_likelihood_
    )


@each_name
def test_weights_that_sum_to_one_give_the_same_parameters(family):
    X = two_of(family).sample(200, 0)
    scaled, plain = (
        brief(family, n_init=1).fit(X, sample_weight=np.full(200, 1 / 200)),
        brief(family, n_init=1).fit(X),
    )
    assert_allclose(scaled.score_samples(X), plain.score_samples(X), rtol=1e-6)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (np.ones(3), r"shape \(3,\), but X has 200"),
        (np.r_[np.ones(199), -1], "row 199 has -1"),
        (np.r_[1, np.nan, np.ones(198)], "row 1 has nan"),
        (np.zeros(200), "zero for every row"),
        (["heavy"] * 200, "must hold numbers"),
    ],
)
def test_bad_weights_are_named(weights, cause):
    with pytest.raises(ValueError, match=cause):
        brief().fit(blobs()[0], sample_weight=weights)


@each_family
def test_continuing_carries_on_where_a_fit_stopped(family):
    X, labels = two_of(family, gap=3).sample_with_labels(2000, 0)
    first, whole = (brief(family, init=labels, max_iter=n).fit(X) for n in (2, 4))
    assert_allclose(brief(family, init=first.mixture_, max_iter=2).fit(X).trace_, whole.trace_[2:], rtol=1e-10)


@each_family
def test_a_component_without_rows_in_new_data_is_kept_and_reported(family):
    X, labels = two_of(family, gap=200).sample_with_labels(400, 0)
    old = brief(family, init=labels).fit(X)
    with pytest.warns(mf.FitWarning, match="component 1 gets no rows"):
        new = brief(family, init=old.mixture_).fit(X[labels == 0] + 1)
    assert new.degenerate_
    assert_allclose(new.components_[1].log_density(X), old.components_[1].log_density(X), rtol=0.01, atol=0.1)
    assert new.score(X[labels == 0] + 1) > old.score(X[labels == 0] + 1)


def test_a_mixture_of_another_family_gives_the_first_partition():
    X, labels = blobs()
    model = brief("mssal", None, init=brief(init=1 - labels).fit(X).mixture_).fit(X)
    assert [type(c) for c in model.components_] == [mf.MSSAL] * 2
    assert (model.labels_ == 1 - labels).all()


def test_each_component_may_have_its_own_family():
    X, labels = mf.Mixture([0.3, 0.7], [example("mssal", (8, 8)), example("gaussian")]).sample_with_labels(2000, 0)
    model = mf.MixtureModel(["mssal", "gaussian"], random_state=0).fit(X)
    assert [type(c) for c in model.components_] == [mf.MSSAL, mf.Gaussian]
    assert (model.labels_ == labels).mean() > 0.99
    assert model.n_parameters_ == 1 + 7 + 5


@pytest.mark.parametrize("family", ["gaussian", "mssal", mf.Family("t", structure="EEE")], ids=str)
def test_noise_rows_are_labelled_minus_one(family):
    truth = mf.Mixture([0.9, 0.1], [two_of(family), mf.Noise([-40, -40], [40, 40])])
    X, labels = truth.sample_with_labels(1500, 0)
    inside = (np.abs(X) <= 40).all(axis=1)
    model = mf.MixtureModel(family, 2, noise=True, random_state=0).fit(X[inside])
    assert (model.labels_ == labels[inside]).mean() > 0.98
    assert model.weights_[-1] == pytest.approx(0.1, abs=0.03)
    assert model.predict([[41, -41], [1e4, 0]]).tolist() == [-1, -1]
    again = mf.MixtureModel(family, init=model.mixture_).fit(X[inside])
    assert again.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=0.05)


def test_the_summary_shows_names_as_text():
    import pandas as pd

    X = pd.DataFrame(blobs()[0], columns=["<b>$x$</b>", "two\nlines"])
    model = brief(["mssal", "t"], noise=True).fit(X)
    summary = model.summary()
    assert f"BIC {model.bic(X):.2f}" in summary
    assert all(word in summary for word in ("<b>$x$</b>", r"two\nlines", "axis 1", "df", "noise"))
    assert "&lt;b&gt;$x$&lt;/b&gt;" in summary._repr_html_()
    assert "<b>" not in summary._repr_html_()


@pytest.mark.parametrize(("name", "as_wide"), [("花弁の長さと幅の比", "x" * 18), ("cafe\u0301", "xxxx")])
def test_the_summary_lines_up_wide_and_accented_names(name, as_wide):
    import pandas as pd

    def summary(column):
        return brief("gaussian").fit(pd.DataFrame(blobs()[0], columns=[column, "y"])).summary()

    assert summary(name).replace(name, as_wide) == summary(as_wide)
