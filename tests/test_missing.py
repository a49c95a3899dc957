"""Fits to data with gaps, through everything that takes rows."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.utils import get_tags

import mixframe as mf
from examples.poisson import Poisson
from examples.spherical_gaussian import Spherical
from mixframe.data.rows.opening import open_rows
from mixframe.data.survey.findings import count_distinct, survey
from mixframe.data.survey.overview import filled_in
from mixframe.family import CONTINUOUS
from mixframe.numerics.structures import STRUCTURES
from tests.cases import ari, blobs, brief, example, turned, two_of
from tests.gaps.incomplete_cases import with_gaps

NAN = np.nan
WHOLE, LABELS = blobs(120, 3, gap=6)
X = with_gaps(WHOLE)
TIGHT = {"convergence": mf.GainThreshold(1e-9), "max_iter": 3000}


def quick(family="gaussian", **options):
    return brief(family, search=None, **options)


def covariance(v):
    root = np.array([[np.exp(v[0]), 0], [v[1], np.exp(v[2])]])
    return root @ root.T


def scipy_log_density(law, rows, location, scale, *rest):
    values, seen = np.zeros(len(rows)), ~np.isnan(rows)
    for o in ([True, True], [True, False], [False, True]):
        mine = (seen == o).all(axis=1)
        values[mine] = law(location[o], scale[np.ix_(o, o)], *rest).logpdf(rows[mine][:, o])
    return values


def test_a_gaussian_mixture_reaches_the_maximum_of_scipys_likelihood():
    rows = with_gaps(two_of("gaussian", 3).sample(150, 0), 0.2)

    def loss(v):
        parts = [scipy_log_density(stats.multivariate_normal, rows, u[:2], covariance(u[2:])) for u in (v[1:6], v[6:])]
        return -(np.logaddexp(parts[0], parts[1] + v[0]) - np.logaddexp(0, v[0])).sum()

    best = optimize.minimize(loss, [0, 0, 0, 0, 0, 0, 1.5, 3, 0, 0, 0])
    assert mf.MixtureModel(init=two_of("gaussian", 3), **TIGHT).fit(rows).log_likelihood_ == pytest.approx(-best.fun)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "build", "size", "slack"),
    [
        ("t", lambda v: mf.StudentT(v[:2], covariance(v[2:]), 5 * np.exp(v[5])), 6, 1e-4),
        (mf.Family("sal", smoothing=0.1), lambda v: mf.SAL(v[:2], covariance(v[2:]), v[5:], smoothing=0.1), 7, 1e-4),
        ("skew-normal", lambda v: mf.SkewNormal(v[:2], covariance(v[2:]), np.add(v[5:], [2, -1])), 7, 1e-4),
        ("skew-t", lambda v: mf.SkewT(v[:2], covariance(v[2:]), np.add(v[5:7], [2, -1]), 6 * np.exp(v[7])), 8, 1e-4),
        # Its likelihood has a kink at every complete row, on which both methods stop.
        ("mssal", lambda v: mf.MSSAL(v[:2], turned(30 + 50 * v[2]), np.exp(v[3:5]), v[5:]), 7, 0.1),
    ],
    ids=["t", "sal", "skew-normal", "skew-t", "mssal"],
)
def test_a_fit_reaches_the_maximum_that_an_optimiser_finds(family, build, size, slack):
    truth = example(mf.Family(family).name)
    rows = with_gaps(truth.sample(300, 0), 0.2)
    best = optimize.minimize(lambda v: -build(v).log_density(rows).sum(), np.zeros(size), options={"maxiter": 40})
    model = mf.MixtureModel(family, init=mf.Mixture([1], [truth]), **TIGHT).fit(rows)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=slack)


def test_a_family_of_ones_own_reaches_the_closed_form():
    (fitted,) = mf.MixtureModel(Spherical, **TIGHT).fit(X[LABELS == 0]).components_
    mean = np.nanmean(X[LABELS == 0], axis=0)
    assert_allclose([*fitted.mean, fitted.variance], [*mean, np.nanmean((X[LABELS == 0] - mean) ** 2)], atol=1e-3)
    counts = with_gaps(np.random.default_rng(0).poisson([1, 6], (60, 2)))
    model = mf.MixtureModel(Poisson).fit(counts)
    assert model.converged_
    assert_allclose(model.components_[0].rate, np.nanmean(counts, axis=0), rtol=0.01)


@pytest.mark.parametrize("family", ["gaussian", "t", "mssal"])
def test_gaps_that_depend_on_another_column_leave_no_bias(family):
    truth = example(family)
    rows = truth.sample(8000, 0)
    rows[rows[:, 0] > np.quantile(rows[:, 0], 0.6), 1] = NAN
    fitted = mf.MixtureModel(family, n_init=1, search=None).fit(rows).mixture_
    assert abs(fitted.mean[1] - truth.mean[1]) < 0.06
    assert abs(fitted.covariance[0, 1] / truth.covariance[0, 1] - 1) < 0.12
    # Dropping rows and filling in means give the same mean.
    assert abs(np.nanmean(rows[:, 1]) - truth.mean[1]) > 0.2


@pytest.mark.parametrize(
    "family",
    [
        *CONTINUOUS,
        mf.Family("mssal", solver="latent"),
        *(mf.Family("mssal", axes=axes) for axes in ("shared", "columns")),
        *(mf.Family("sal", structure=structure) for structure in STRUCTURES),
        mf.Family("t", factors=1),
        ["t", Spherical],
    ],
    ids=str,
)
def test_every_family_and_structure(family):
    model = quick(family, n_init=1, max_iter=8).fit(X)
    assert model.n_iter_ == 8 and model.trace_[-1] > model.trace_[0] and (np.diff(model.trace_) >= 0).all()
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum(), abs=1e-6)
    assert ari(LABELS, model.labels_) > 0.9


def test_the_search_with_noise_and_cross_validation():
    assert ari(LABELS, mf.MixtureModel("gaussian", 2, noise=True, random_state=0).fit(X).labels_) > 0.9
    for criterion in ("bic", "cv"):
        result = mf.compare(X, ["gaussian"], [1, 2], criterion=criterion, cv=2, n_init=2, random_state=0)
        assert result.best.n_components == 2
    assert get_tags(mf.MixtureModel()).input_tags.allow_nan and get_tags(mf.MixtureClassifier()).input_tags.allow_nan


def test_every_container_gives_the_same_fit(tmp_path):
    np.save(tmp_path / "rows.npy", X)
    masked = np.ma.masked_equal(np.nan_to_num(X, nan=-999), -999)
    forms = [
        masked,
        masked.tolist(),
        np.load(tmp_path / "rows.npy", mmap_mode="r"),
        pd.DataFrame(X).astype("Float64"),
        pl.DataFrame(X).fill_nan(None),
        pa.table({str(j): pa.array(x, from_pandas=True) for j, x in enumerate(X.T)}),
        da.from_array(masked, chunks=(50, 3)),
    ]
    expected = quick(max_iter=3).fit(X)
    for form in forms:
        model = quick(max_iter=3).fit(form)
        assert model.bic(form) == pytest.approx(expected.bic(X), abs=1e-8)
        assert_allclose(np.asarray(model.impute(form), dtype=float), expected.impute(X))


@pytest.mark.parametrize("family", ["skew-t", "mssal"])
def test_a_weight_of_two_is_the_row_twice(family):
    start, counts = quick(family, max_iter=2).fit(X).mixture_, np.arange(len(X)) % 3
    model = quick(family, init=start, max_iter=4)
    weighted = model.fit(X, sample_weight=counts).log_likelihood_
    assert model.fit(np.repeat(X, counts, axis=0)).log_likelihood_ == pytest.approx(weighted)


def test_large_data_are_subsampled_and_the_threads_change_nothing():
    rows, labels = blobs(70_000, 3)
    rows = with_gaps(rows)
    rows[:33_000, 0] = NAN  # A whole block lacks the column.
    one, two = (quick(max_iter=3, n_jobs=n_jobs).fit(rows) for n_jobs in (1, 2))
    assert one.mixture_ == two.mixture_ and ari(labels, one.labels_) > 0.95
    data = mf.EM(rows).data
    expected = [f(rows, axis=0) for f in (np.nanmean, np.nanstd, np.nanmin, np.nanmax)]
    assert_allclose([data.center, data.spread, data.lower, data.upper], expected)


def test_empty_rows_change_nothing():
    padded = np.r_[X, np.full((7, 3), NAN)]
    model, expected = quick("t").fit(padded), quick("t").fit(X)
    assert model.mixture_ == expected.mixture_ and str(model.summary()) == str(expected.summary())
    assert (model.bic(padded), model.icl(padded), model.score(padded)) == (model.bic(X), model.icl(X), model.score(X))
    assert_allclose(model.predict_proba(padded)[-1], model.weights_)
    assert model.score_samples(padded)[-1] == pytest.approx(0)
    assert str(mf.merge(model, padded)) == str(mf.merge(model, X))
    errors = [mf.bootstrap(model, rows, 3, random_state=0).errors["weights"] for rows in (padded, X)]
    assert_allclose(*errors)
    with pytest.raises(ValueError, match="No row"):
        model.score(padded[-2:])
    classifier = mf.MixtureClassifier(random_state=0).fit(padded, [*LABELS, *[0] * 4, *[2] * 3])
    assert classifier.mixture_ == mf.MixtureClassifier(random_state=0).fit(X, LABELS).mixture_


def test_the_summary_counts_the_gaps_also_after_loading(tmp_path):
    count = np.isnan(X[~np.isnan(X).all(axis=1)]).sum()
    for model in (quick(), mf.MixtureClassifier()):
        assert "missing" not in str(model.fit(WHOLE, LABELS).summary())
        mf.save(model.fit(X, LABELS), tmp_path / "model.json")
        assert f"{count} missing values" in str(mf.load(tmp_path / "model.json").summary())


def test_the_classifier_predicts_and_imputes():
    model = mf.MixtureClassifier("t", unlabeled=-1).fit(X, np.where(np.arange(120) < 40, LABELS, -1))
    assert model.score(X, LABELS) > 0.97
    assert np.sqrt(np.mean((model.impute(X) - WHOLE)[np.isnan(X)] ** 2)) < 1.5
    assert_array_equal(*(model.set_params(random_state=3).impute(X, n_draws=1)[0] for _ in range(2)))


def test_plots_and_the_bootstrap_test_take_gaps():
    model = quick("mssal", max_iter=3).fit(X)
    drawn = sum(len(points.get_offsets()) for points in mf.plotting.contours(model, X).collections[:2])
    assert drawn == np.count_nonzero(~np.isnan(X[:, :2]).any(axis=1))
    plt.close("all")
    test = mf.bootstrap_test(X, "gaussian", [1], n_resamples=3, significance=0.3, n_init=1, search=None, random_state=0)
    assert test.p_values[1] == 0.25


def test_the_survey_sees_through_gaps():
    rows = with_gaps(np.c_[WHOLE[:, :2].round(1), WHOLE[:, :2].round(1).sum(axis=1), np.full(120, 7.0)])
    found = survey(open_rows(rows))
    alone = [survey(open_rows(x[~np.isnan(x), None])).data.floor.resolution[0] for x in rows.T]
    assert_allclose(found.data.floor.resolution, alone)
    assert_allclose(alone[:2], 0.1)
    assert "constant column 3 and linearly dependent columns 0, 1, 2" in found.notes_for(False, False)[0]
    # This column varies, but not in the complete rows.
    assert not survey(open_rows(np.c_[X, np.isnan(X).any(axis=1)])).data.floor.flat.size
    assert count_distinct(open_rows([[1, NAN], [1, -NAN], [NAN, 1], [NAN, NAN]] * 5), 9) == 2


def test_starts_see_gaps_filled_from_the_rows_own_cluster():
    data = mf.EM(X).data
    assert filled_in(data, WHOLE) is WHOLE
    some = np.isnan(X) & (np.isnan(X).sum(axis=1) < 3)[:, None]
    assert (
        np.sqrt(np.mean((filled_in(data, X) - WHOLE)[some] ** 2)) < 2
    )  # Within a cluster it is √2, and by the columns' means 3.
    assert np.isin(filled_in(data, X), X).all()
    assert_array_equal(filled_in(data, X)[~np.isnan(X)], X[~np.isnan(X)])


def test_a_row_that_no_component_can_produce_is_named():
    counts = np.random.default_rng(0).poisson(1 + 9 * LABELS)[:, None]
    model, classifier = quick(Poisson).fit(counts), mf.MixtureClassifier(Poisson).fit(counts, LABELS)
    rows = np.ones((70_000, 1))
    rows[[1, 69_000]] = -3
    calls = model.predict, model.mixture_.predict, mf.merge(model, counts).predict
    for call in (*calls, model.predict_proba, classifier.predict, classifier.predict_proba):
        with pytest.warns(UserWarning, match="No component can produce rows 1, 69000") as caught:
            result = call(rows)
        assert [warning.filename for warning in caught] == [__file__]
        assert call not in calls or np.flatnonzero(result < 0).tolist() == [1, 69_000]


def test_fixed_weights_count_that_of_noise_and_survive_a_marginal():
    parts = [example("gaussian"), example("t"), mf.Noise([0, 0], [1, 1])]
    mixture = mf.Mixture([0.4, 0.4, 0.2], parts, known=[1], fixed_weights=True)
    assert mixture.n_parameters == 5 + 1
    assert mixture.marginal([1]).n_parameters == 2 + 1
