import io
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixframe as mf
from examples.paper import crabs
from examples.spherical_gaussian import Spherical
from tests.cases import ari, banknotes, blobs, brief, two_of

BRIEF = {"n_init": 2, "max_iter": 15, "convergence": None, "random_state": 0}


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "sal", "mssal"])
def test_picks_the_family_and_size_that_made_the_data(family):
    first = mf.compare(two_of(family).sample(1500, 0), n_components=range(1, 4), n_init=3, random_state=0).candidates[0]
    assert (first.family, first.n_components) == (family, 2)


@pytest.mark.slow
def test_crabs():
    X = crabs.components()
    best = mf.compare(X, ["mssal"], range(1, 6), n_init=50, random_state=0).best
    assert best.n_components == 2
    assert best.bic(X) <= 771.34
    assert ari(mf.datasets.load_crabs().target, best.labels_) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("family", "seed"), [("mssal", 0), ("mssal", 1), ("mssal", 2), ("sal", 0)])
def test_banknotes(family, seed):
    X, truth = banknotes()
    best = mf.compare(X, [family], range(1, 6), random_state=seed).best
    assert best.n_components == 2
    assert best.bic(X) <= {"mssal": 2795.6, "sal": 2870}[family]
    # MSSAL has many maxima of about this height, and they misplace from one to four of the 200 notes.
    wrong = np.count_nonzero(best.labels_ != truth)
    assert min(wrong, 200 - wrong) <= {"mssal": 4, "sal": 2}[family]


@pytest.mark.slow
def test_each_cell_is_the_fit_that_the_estimator_gives():
    X = banknotes()[0]
    result = mf.compare(X, ["Gaussian", mf.MSSAL, "gaussian"], [1, 2], n_jobs=2, **BRIEF)
    assert len(result) == 4
    assert result["MSSAL", 2].mixture_ == result[mf.MSSAL, 2].mixture_ == brief("mssal").fit(X).mixture_
    with pytest.raises(KeyError, match="No fit of 'sal'"):
        result["sal", 2]


@pytest.mark.parametrize("criterion", ["bic", "icl", "aic", "AIC3"])
def test_ranks_by_the_criterion_with_weights(criterion):
    X, weights = blobs(gap=2)[0], np.arange(200) % 3
    result = mf.compare(X, ["gaussian", "t"], [1, 2], criterion=criterion, sample_weight=weights, **BRIEF)
    expected = [getattr(c.model, criterion.lower())(np.repeat(X, weights, axis=0)) for c in result]
    assert_allclose([c.score for c in result], sorted(expected))
    assert_allclose(result.to_frame()[criterion.lower()], expected)
    assert f"ranked by {criterion.upper()} (lower is better)" in str(result)


def test_a_criterion_of_ones_own():
    def most_parameters(model, X, sample_weight):
        return -model.n_parameters_ * sample_weight[0]

    result = mf.compare(blobs()[0], ["gaussian"], [1, 2], criterion=most_parameters, sample_weight=[2] * 200, **BRIEF)
    assert [c.score for c in result] == [-22, -10]
    assert "most_parameters" in str(result)


def test_cv_is_the_held_out_deviance():
    X = blobs(25)[0]
    others = [np.delete(X, i, axis=0) for i in range(25)]
    expected = sum(
        stats.multivariate_normal.logpdf(x, o.mean(axis=0), np.cov(o.T, bias=True))
        for x, o in zip(X, others, strict=True)
    )
    (only,) = mf.compare(X, "gaussian", 1, criterion="cv", cv=25, **BRIEF)
    assert only.score == pytest.approx(-2 * expected)


def test_cv_sees_through_overfitting():
    result = mf.compare(blobs(300, 4)[0], ["gaussian"], [1, 2, 5], criterion="cv", **BRIEF)
    assert result.best.n_components == 2
    assert result["gaussian", 5].log_likelihood_ > result.best.log_likelihood_


def test_structures_and_mixed_families():
    X = blobs(400)[0]
    result = mf.compare(X, ["gaussian", "mssal", ["t", "sal"]], 2, structures="all", **BRIEF)
    assert len(result) == 14 + 1 + 1
    assert result.candidates[0].family == "gaussian(structure=EII)"
    assert result[mf.Family("gaussian", structure="tied"), 2] is result["gaussian(structure=EEE)", 2]
    assert result[["t", "sal"], 2].n_parameters_ == 14
    assert len(mf.compare(X, "t", 2, structures=["diag", "VEE"], noise=True, **BRIEF).best.components_) == 3


def test_failed_and_degenerate_fits_stay_in_the_table():
    class Broken(Spherical):
        def m_step(self, stats):
            raise RuntimeError("<script>")

    X = blobs(7, gap=0)[0]
    mf.compare(X, "gaussian", [1, 8], **BRIEF)
    with pytest.warns(mf.FitWarning, match="could have won: Broken with G = 1, Broken with G = 3 failed"):
        result = mf.compare(X, ["gaussian", Broken], [1, 3, 8], **BRIEF)
    assert [c.status for c in result] == ["ok", "degenerate"] + ["failed"] * 4
    assert result.candidates[1].score < result.candidates[0].score
    assert all(text in str(result) for text in ("too few rows", "RuntimeError: <script>", "only 7 rows"))
    assert "&lt;script&gt;" in result._repr_html_()
    assert result.to_frame()["bic"].isna().tolist() == [False] * 2 + [True] * 4
    with pytest.raises(KeyError, match=r"failed.*<script>"):
        result[Broken, 1]
    with pytest.warns(mf.FitWarning, match="Every fit failed"), pytest.raises(ValueError, match="Every fit failed"):
        _ = mf.compare(X, Broken, 1).best


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, None, True), (False, None, False), (False, True, True), (True, False, False)],
)
def test_progress_bar(terminal, progress, shown, monkeypatch):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda _: terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr("mixframe.reports.progress._QUIET_SECONDS", 0)
    mf.compare(blobs()[0], "gaussian", 2, progress=progress, **BRIEF)
    assert ("Fitting" in screen.getvalue()) == shown


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"families": ["gaussian", "cauchy"]}, "Unknown family 'cauchy'"),
        ({"families": []}, "families is empty"),
        ({"n_components": []}, "n_components is empty"),
        ({"n_components": range(3)}, "at least 1; got 0"),
        ({"criterion": "dic"}, "Unknown criterion"),
        ({"criterion": "cv", "cv": 1}, "cv must be"),
        ({"criterion": "cv", "cv": 500}, "only 200 rows"),
        ({"criterion": "cv", "sample_weight": np.arange(200) == 3}, "No rows (with any weight )?are left"),
        ({"families": "mssal", "structures": "all"}, "family with a scale matrix"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(ValueError, match=cause):
        mf.compare(blobs()[0], **options)
