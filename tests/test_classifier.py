import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mixframe as mf
from tests.cases import blobs, each_name, example


def test_supervised_gaussians_are_quadratic_discriminant_analysis():
    X, y = blobs(gap=2)
    groups = [X[y == k] for k in (0, 1)]
    joint = [
        np.log(len(g) / 200) + stats.multivariate_normal.logpdf(X, g.mean(axis=0), np.cov(g.T, bias=True))
        for g in groups
    ]
    model = mf.MixtureClassifier().fit(X, y)
    assert_allclose(model.predict_proba(X), special.softmax(joint, axis=0).T)
    assert model.log_likelihood_ == pytest.approx(np.choose(y, joint).sum())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("family", ["sal", "mssal"])
def test_unlabelled_rows_help_when_five_percent_are_labelled(family):
    truth = mf.Mixture([0.5, 0.5], [example(family), example(family, (1, 3), -1)])
    test, scores = truth.sample_with_labels(20_000, 99), []
    for seed in range(8):
        X, y = truth.sample_with_labels(600, seed)
        y[30:] = -1
        semi = mf.MixtureClassifier(family, unlabeled=-1, random_state=0).fit(X, y)
        scores.append([semi.score(*test), mf.MixtureClassifier(family, max_iter=200).fit(X[:30], y[:30]).score(*test)])
    with_all, labelled_only = np.mean(truth.predict(test[0]) == test[1]) - np.mean(scores, axis=0)
    # The unlabelled rows close most of the gap to the best possible classifier.
    assert with_all < labelled_only / 4


@each_name
def test_several_components_for_a_class(family):
    X, side = blobs(400, gap=20)
    X[:100], y = blobs(100, gap=0)[0] + 10, np.where(np.arange(400) < 100, "inner", "outer")
    model = mf.MixtureClassifier(
        family, {"inner": 1, "outer": 2}, n_init=2, max_iter=20, convergence=None, random_state=0
    )
    assert model.fit(X, y).score(X, y) == 1
    assert model.component_classes_.tolist() == [0, 1, 1]
    assert sorted(model.weights_[1:] * 400) == pytest.approx(sorted(np.bincount(side[100:])), abs=0.01)
    assert "2 (outer)" in model.summary()


DAY = datetime.date(2020, 1, 1)


@pytest.mark.parametrize(
    ("labels", "marker", "unlabeled", "form"),
    [
        (["b", "a"], "?", "?", list),
        (["b", "a"], -1, -1, list),
        (["b", "a"], -1, -1, np.array),
        ([7, 3], -1, -1, np.array),
        ([2.0, 1.0], np.nan, np.nan, np.array),
        ([True, False], None, np.nan, list),
        (["b", "a"], None, np.nan, lambda y: pd.Series(y, dtype="category")),
        (["b", "a"], None, pd.NA, lambda y: pd.Series(y, dtype="string")),
        ([DAY, DAY + datetime.timedelta(1)], None, np.nan, list),
        (["b", 4], "?", "?", list),
    ],
)
def test_labels_of_any_type(labels, marker, unlabeled, form, tmp_path):
    X, codes = blobs()
    full = [labels[code] for code in codes]
    y = form(full[:40] + [marker] * 160)
    model = mf.MixtureClassifier(unlabeled=unlabeled).fit(X, y)
    assert model.predict(X).tolist() == full
    assert model.score(X, y) == 1
    mf.save(model, tmp_path / "model.json")
    assert mf.load(tmp_path / "model.json").predict(X).tolist() == full


def test_numbers_among_missing_labels_stay_numbers():
    X, codes = blobs()
    assert mf.MixtureClassifier(unlabeled=np.nan).fit(X, [*codes[:99], *[None] * 101]).predict(X).dtype == codes.dtype


def test_minus_one_is_a_class_unless_it_is_declared_unlabelled():
    X, codes = blobs()
    assert mf.MixtureClassifier().fit(X, 2 * codes - 1).classes_.tolist() == [-1, 1]


def test_a_few_labels_among_many_rows_survive_the_subsample():
    X, truth = blobs(100_000)
    y = np.where(np.arange(100_000) < 5, truth, -1)
    assert mf.MixtureClassifier(unlabeled=-1, random_state=0).fit(X, y).score(X, truth) == 1


@pytest.mark.parametrize(
    ("options", "y", "cause"),
    [
        ({}, [0, 1], "2 labels, but X has 200"),
        ({}, [0, None] * 100, "100 missing labels .* row 1"),
        ({}, np.linspace(0, 1, 200), "continuous"),
        ({"unlabeled": 0}, [0] * 200, "no labelled rows"),
        ({"n_components": 2}, [0] * 199 + [1], "class 1 has 1 labelled rows"),
        ({"n_components": {0: 1}}, [0, 1] * 100, "no entry for the class 1"),
        ({"init": [0, 1] * 100}, [0, 1] * 100, "not labels"),
    ],
)
def test_errors(options, y, cause):
    with pytest.raises(ValueError, match=cause):
        mf.MixtureClassifier(**options).fit(blobs()[0], y)
