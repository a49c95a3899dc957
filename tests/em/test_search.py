import ast
import inspect
import io
import sys
import warnings

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_wine
from sklearn.preprocessing import scale

import mixframe as mf
from examples.spherical_gaussian import Spherical
from mixframe.em.search import pool, rounds
from mixframe.em.search.settings import SETTINGS
from tests.cases import ari, banknotes, blobs, brief

pytestmark = pytest.mark.filterwarnings("ignore:A likelier fit")

WINE = scale(load_wine().data[:, :5])


def grid_of_clusters(side, n):
    labels = np.arange(n) % side**2
    return np.c_[labels // side, labels % side] * 9 + np.random.default_rng(0).standard_normal((n, 2)), labels


@pytest.mark.slow
@pytest.mark.parametrize(("family", "size"), [("gaussian", 5), ("mssal", 3)])
def test_moves_beat_plain_restarts_and_more_effort_tries_more(family, size):
    def fits(search):
        return [mf.MixtureModel(family, size, search=search, random_state=seed).fit(WINE) for seed in range(6)]

    plain, default, harder = fits(None), fits("auto"), fits(mf.Evolution(effort=2))
    means = [np.mean([model.log_likelihood_ for model in models]) for models in (plain, default, harder)]
    assert means[0] + 1 < means[1] <= means[2] + 0.1
    assert plain[0]._best.n_tried == 10 < default[0]._best.n_tried < harder[0]._best.n_tried


def test_the_records_of_a_search():
    seen = []
    model = mf.MixtureModel("mssal", 3, random_state=0, callback=seen.append).fit(WINE)
    (best,) = (r for r in model.restarts_ if r.best)
    assert [r.index for r in model.restarts_] == list(range(10))
    assert (best.n_moves > 0, best.converged, best.dropped) == (True, True, False)
    assert any(r.dropped for r in model.restarts_)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(WINE).sum(), rel=1e-12)
    recomputed = [state.mixture.log_density(WINE).sum() for state in seen if state.start == best.index]
    assert_allclose(recomputed, model.trace_, rtol=1e-10)
    assert np.diff(recomputed).min() > -1e-8
    assert f"found by {best.n_found} of {best.n_tried} tries (10 starts, {best.n_tried - 10} moves)" in model.summary()
    assert model.restarts_ == mf.MixtureModel("mssal", 3, random_state=0).fit(WINE).restarts_


@pytest.mark.parametrize(("n_found", "most_idle_rounds"), [(5, 4), (30, 3)])
def test_a_maximum_that_few_tries_reach_gets_a_further_round(n_found, most_idle_rounds, monkeypatch):
    searches = []
    monkeypatch.setattr(pool.Search, "wants_more", lambda search: searches.append(search))
    mf.MixtureModel("gaussian", 3, random_state=0).fit(WINE)
    monkeypatch.undo()
    best = searches[0].parents[0].score
    scores = {"start_scores": (best - 5,) * 10, "move_scores": (best,) * n_found + (best - 5,) * (90 - n_found)}
    search = attrs.evolve(searches[0], n_moves=90, n_rounds=5, **scores)
    wishes = [attrs.evolve(search, n_idle_rounds=n).wants_more() for n in range(6)]
    assert wishes == [n < most_idle_rounds for n in range(6)]


@pytest.mark.parametrize(
    "options", [{"init": "kmeans"}, {"n_init": 1}, {"convergence": None, "max_iter": 5}], ids=lambda o: next(iter(o))
)
def test_auto_leaves_a_named_start_or_a_fixed_length_alone(options):
    auto, plain, asked = (
        mf.MixtureModel("gaussian", 3, search=search, random_state=0, **options).fit(WINE)
        for search in ("auto", None, mf.Evolution())
    )
    assert auto.restarts_ == plain.restarts_
    assert asked._best.n_tried > plain._best.n_tried


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", Spherical])
def test_the_result_is_the_same_for_any_n_jobs(family):
    one, two = (mf.compare(WINE, family, [2, 3], n_init=3, n_jobs=n_jobs, random_state=0) for n_jobs in (1, 2))
    assert [c.model.restarts_ for c in one] == [c.model.restarts_ for c in two]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_weight_of_two_is_the_row_twice(seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 4, len(WINE))
    repeated = rng.permutation(np.repeat(WINE, counts, axis=0))
    model = mf.MixtureModel("gaussian", 3, random_state=seed)
    expected = model.fit(repeated).log_likelihood_
    assert model.fit(WINE, sample_weight=counts).log_likelihood_ == pytest.approx(expected, abs=0.01)


def test_moves_make_no_small_component():
    for seed in range(4):
        X = np.random.default_rng(seed).standard_normal((80, 3))
        model = mf.MixtureModel(init=X[:, 0] > 0, search=mf.Evolution(2), random_state=0).fit(X)
        assert model._best.n_moves == 0 or model.weights_.min() * 80 > 10 - 0.01


def test_aimed_moves_mend_a_poor_start_of_many_components():
    X, labels = grid_of_clusters(5, 1500)
    poor = np.where(labels == 1, 0, np.where((labels == 24) & (np.arange(1500) < 750), 1, labels))
    plain, mended = (
        mf.MixtureModel(init=poor, search=s, random_state=0).fit_predict(X) for s in (None, mf.Evolution())
    )
    assert ari(labels, plain) < 0.98 < 0.999 < ari(labels, mended)


def test_moves_respect_the_labels_of_a_classifier():
    X, y = WINE, load_wine().target
    hidden = np.where(np.arange(len(y)) % 3, y, -1)
    model = mf.MixtureClassifier(n_components=2, unlabeled=-1, random_state=0).fit(X, hidden)
    assert model._best.n_moves > 0
    joint = np.log(model.weights_) + np.transpose([c.log_density(X) for c in model.components_])
    allowed = (hidden[:, None] < 0) | (hidden[:, None] == model.component_classes_)
    assert model.log_likelihood_ == pytest.approx(np.logaddexp.reduce(np.where(allowed, joint, -np.inf), axis=1).sum())


def test_one_mssal_component_finds_axes_that_its_covariance_does_not_show():
    truth = mf.MSSAL(np.zeros(4), np.eye(4), np.ones(4), np.ones(4) / 2)
    for seed in range(4):
        X = truth.sample(1000, seed)
        reachable = mf.MixtureModel("mssal", init=mf.Mixture([1], [truth])).fit(X).log_likelihood_
        assert mf.MixtureModel("mssal", random_state=0).fit(X).log_likelihood_ > reachable - 2


def test_a_start_in_the_datas_own_units_is_not_drowned_by_small_columns():
    X, labels = blobs(400, 40, gap=0)
    X[:, 0] += 12 * labels
    X[:, 1:] += 0.9 * (np.arange(400) % 2)[:, None]
    assert ari(labels, brief(init="kmeans-unscaled", max_iter=1).fit_predict(X)) == 1
    assert ari(labels, brief(init="kmeans", max_iter=1).fit_predict(X)) < 0.5
    assert "kmeans-unscaled" in {r.initializer for r in mf.MixtureModel("t", 2, random_state=0).fit(X).restarts_}


def test_a_comparison_searches_deeply_only_near_the_lead():
    X = grid_of_clusters(2, 400)[0]
    result = mf.compare(X, "gaussian", [2, 4], random_state=0)
    assert result["gaussian", 2]._best.n_tried == 10 < result["gaussian", 4]._best.n_tried
    assert f"{result.best._best.n_found}/{result.best._best.n_tried}" in str(result)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The ranking is in doubt")
def test_a_crowded_comparison_names_the_same_winner(monkeypatch):
    X, options = banknotes()[0], {"structures": ["EEE", "VEI", "VVV"], "random_state": 0}
    full = mf.compare(X, "gaussian", range(1, 6), **options)
    for module in (pool, rounds):
        monkeypatch.setattr(module, "SETTINGS", attrs.evolve(SETTINGS, crowd=3))
    crowded = mf.compare(X, "gaussian", range(1, 6), **options)
    assert crowded.candidates[0].score == pytest.approx(full.candidates[0].score, abs=0.05)
    assert {c.status for c in crowded} == {"ok"}
    lengths = [sum(r.n_iter for c in result for r in c.model.restarts_) for result in (crowded, full)]
    assert lengths[0] < 0.8 * lengths[1]


def test_a_close_ranking_of_hard_fits_is_in_doubt():
    twin = mf.Family("mssal", max_ratio=49)
    with pytest.warns(mf.FitWarning, match=r"ranking is in doubt.*Evolution\(effort=4\)") as caught:
        result = mf.compare(WINE, ["mssal", twin], 3, init="random", n_init=6, random_state=0)
    assert len(caught) == 1
    assert "in doubt" in str(result)
    with warnings.catch_warnings(action="error"):
        assert not mf.compare(blobs()[0], ["gaussian", mf.Family("t", df=100)], 2, random_state=0).notes


@pytest.mark.parametrize("progress", [True, False])
def test_a_single_fit_can_show_progress(progress, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := io.StringIO())
    mf.MixtureModel("gaussian", 2, progress=progress, random_state=0).fit(blobs()[0])
    assert ("Fitting" in screen.getvalue()) == progress


@pytest.mark.parametrize("search", ["deep", mf.Evolution, True])
def test_a_bad_search_is_named(search):
    with pytest.raises(ValueError, match="search must be"):
        brief(search=search).fit(WINE)
    with pytest.raises(ValueError, match="effort must be"):
        mf.Evolution(0)


def test_dear_gaps_are_filled_for_the_search_and_integrated_out_for_the_result():
    X, labels = blobs(p=3)
    X[np.random.default_rng(0).random(X.shape) < 0.15] = np.nan
    seen = ~np.isnan(X).all(axis=1)
    exact, dear = (mf.MixtureModel(family, 2, random_state=0).fit(X) for family in ("gaussian", "mssal"))
    assert not any(r.screened for r in exact.restarts_)
    assert [r.screened for r in dear.restarts_] == [not r.best for r in dear.restarts_]
    assert dear.log_likelihood_ == pytest.approx(dear.score_samples(X).sum())
    assert ari(labels[seen], dear.labels_[seen]) == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_clusters_that_only_the_unscaled_start_can_see_are_found(seed):
    rng = np.random.default_rng(seed)
    labels = rng.integers(8, size=1000)
    X = rng.normal(size=(1000, 30))
    X[:, :2] += 30 * np.column_stack([np.cos(labels * np.pi / 4), np.sin(labels * np.pi / 4)])
    assert ari(labels, mf.MixtureModel("gaussian", 8, random_state=seed).fit_predict(X)) == 1


def test_every_constant_of_the_search_has_a_reason():
    body = ast.parse(inspect.getsource(type(SETTINGS))).body[0].body
    assert [type(node) for node in body] == [ast.AnnAssign, ast.Expr] * len(attrs.fields(type(SETTINGS)))
