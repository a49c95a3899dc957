"""Data that trouble mixture libraries, with the right result for each."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris

import mixframe as mf
from tests.cases import NAMES, ari, blobs, brief, each_family, each_name, turned

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

IRIS = load_iris().data


def fit_with_one_warning(model, X, cause):
    with pytest.warns(mf.FitWarning, match=cause) as caught:
        model.fit(X)
    assert len(caught) == 1
    assert np.isfinite(model.score_samples(X)).all()
    assert np.isfinite(model.predict_proba(X)).all()
    return model


@pytest.mark.slow
def test_fits_that_collapse_onto_ties_do_not_win():
    result = mf.compare(IRIS[:, 2:], ["gaussian"], range(1, 9), n_init=20, random_state=0)
    assert result.best.n_components in (2, 3)
    assert not result.best.degenerate_


@each_family
def test_a_collapse_of_few_rows_is_reported_with_cause_and_remedy(family):
    X, labels = blobs()
    X, labels = X[np.cumsum(labels) < 10], labels[np.cumsum(labels) < 10]
    X[labels == 1, 1] = 9
    model = fit_with_one_warning(brief(family, init=labels), X, "component 1 has collapsed.*fewer components")
    assert model.degenerate_


@each_family
def test_many_rows_on_one_value_are_sound(family):
    X, labels = blobs()
    X[labels == 1, 1] = 9
    model = brief(family, init=labels).fit(X)
    assert (model.labels_ == labels).all()
    assert not model.degenerate_


@pytest.mark.slow
@each_family
def test_units_and_offsets_do_not_change_the_labels(family):
    expected = brief(family, 3, n_init=5, max_iter=40).fit_predict(IRIS)
    changed = [IRIS * 1e-5, IRIS * 1e6, IRIS + 1e8] + [IRIS * [1e-4, 1, 1e5, 3]] * (mf.Family(family).name != "mssal")
    for X in changed:
        assert (brief(family, 3, n_init=5, max_iter=40).fit_predict(X) == expected).all()


@pytest.mark.slow
@pytest.mark.parametrize(("family", "seed"), [(name, 0) for name in NAMES] + [("gaussian", k) for k in range(1, 6)])
def test_long_parallel_clusters(family, seed):
    labels = np.repeat([0, 1], 300)
    X = (np.random.default_rng(seed).standard_normal((600, 2)) * [20, 0.3] + np.outer(labels, [0, 3])) @ turned(45)
    assert ari(labels, mf.MixtureModel(family, 2, random_state=seed).fit_predict(X)) == 1


@pytest.mark.slow
@each_family
@pytest.mark.parametrize("seed", range(3))
def test_overlapping_clusters_are_not_stopped_early(family, seed):
    X = np.random.default_rng(seed).standard_normal((400, 2))
    X[300:, 0] += 2
    model = mf.MixtureModel(family, 2, random_state=seed).fit(X)
    tight = mf.MixtureModel(family, init=model.mixture_, convergence=mf.Aitken(1e-8), max_iter=2000).fit(X)
    assert tight.log_likelihood_ - model.log_likelihood_ < 0.05


@each_family
@pytest.mark.parametrize(
    ("extra", "cause"),
    [(lambda d: 0.1, "constant column 'extra'"), (lambda d: d.a + d.c, "linearly dependent columns 'a', 'c', 'extra'")],
    ids=["constant", "sum"],
)
def test_a_redundant_column(family, extra, cause):
    X, labels = blobs(p=3)
    frame = pd.DataFrame(X, columns=list("abc")).assign(extra=extra)
    model = fit_with_one_warning(brief(family), frame, cause)
    assert ari(labels, model.labels_) == 1
    assert not model.degenerate_


@pytest.mark.parametrize("structure", mf.numerics.structures.STRUCTURES)
def test_a_constant_column_under_each_structure(structure):
    X, labels = blobs()
    model = brief(mf.Family("gaussian", structure=structure))
    assert ari(labels, fit_with_one_warning(model, np.c_[X, np.full(200, 1e9)], "constant column 2").labels_) == 1


@each_family
def test_more_columns_than_rows(family):
    X, labels = blobs(20, 30)
    assert ari(labels, fit_with_one_warning(brief(family, n_init=1), X, "more columns than rows").labels_) == 1


@each_family
def test_two_distinct_rows(family):
    X = np.repeat([[0.0, 1.0], [2.0, 5.0]], 500, axis=0)
    with pytest.raises(ValueError, match="only 2 distinct rows"):
        brief(family, 5).fit(X)
    assert fit_with_one_warning(brief(family, n_init=1), X, "linearly dependent").weights_ == pytest.approx([0.5, 0.5])


@pytest.mark.slow
@each_family
@pytest.mark.parametrize("distance", [1e6, 1e15])
def test_a_row_a_million_standard_deviations_out_or_more(family, distance):
    X, labels = blobs()
    assert brief(family).fit(X).predict_proba([[1e6, -1e6]]).sum() == pytest.approx(1)
    X[7] = distance
    fit_with_one_warning(brief(family), X, "Row 7 lies .* hide a cluster")
    spare = fit_with_one_warning(brief(family, 3, n_init=1), X, "Row 7 lies")
    assert ari(np.delete(labels, 7), np.delete(spare.labels_, 7)) == 1


@each_name
@pytest.mark.parametrize("distance", [1e6, 1e12, 1e30])
def test_the_remedy_for_a_far_row_works(family, distance):
    X, labels = blobs()
    X[7], labels[7] = distance, -1
    assert (brief(family, noise=True, n_init=5).fit_predict(X) == labels).all()


@each_family
def test_clusters_ten_thousand_standard_deviations_apart_are_sound(family):
    X, labels = blobs(gap=1e4)
    model = brief(family).fit(X)
    assert (model.labels_ == labels).all()
    assert not model.degenerate_


@each_name
def test_a_rare_indicator_column_is_not_taken_for_outliers(family):
    X = np.c_[blobs(2000, gap=0)[0], 0.1 + (np.arange(2000) == 5)]
    assert not brief(family, 1, max_iter=2).fit(X).degenerate_
