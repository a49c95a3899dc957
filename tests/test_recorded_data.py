"""Rounded values, ratings, exact zeros and time stamps, with the right answer for each."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixframe as mf
from examples.poisson import Poisson
from examples.spherical_gaussian import Spherical
from mixframe.data.rows.local import LocalRows
from mixframe.data.survey.findings import survey
from mixframe.em.cells import cell_widths, overcount
from mixframe.em.e_pass import Problem
from tests.cases import ari, blobs, brief

each_seed = pytest.mark.parametrize("seed", range(2))
lenient = pytest.mark.filterwarnings("ignore::mixframe.FitWarning")


def problem_of(X, **options):
    return Problem(LocalRows(X), mf.EM(X, **options).data)


@pytest.mark.parametrize("sd", [0.4, 1.0, 3.0])
def test_the_cell_likelihood_is_the_probability_of_each_cell(sd):
    X = np.random.default_rng(0).normal(0, sd, (300, 2)).round()
    mixture = mf.Mixture([1], [mf.Gaussian([0, 0], sd**2 * np.eye(2))])
    exact = np.log(stats.norm.cdf(X + 0.5, 0, sd) - stats.norm.cdf(X - 0.5, 0, sd)).sum()
    estimate = mixture.log_density(X).sum() - overcount(mixture, problem_of(X))
    # The error is of the second order in h/sd.
    assert estimate == pytest.approx(exact, abs=0.6 / sd**2)
    assert overcount(mixture, problem_of(X, resolution=1e-4)) == 0


def test_a_probability_of_whole_numbers_is_spread_over_its_cell():
    X = np.random.default_rng(0).poisson(20, (100, 1)).astype(float)
    mixture = mf.Mixture([1], [Poisson([20.0])])
    assert overcount(mixture, problem_of(X, resolution=2)) == cell_widths(mixture, problem_of(X)) == 0
    assert cell_widths(mixture, problem_of(X, resolution=2)) == pytest.approx(100 * np.log(2))


@pytest.mark.slow
@each_seed
@lenient
def test_a_heap_of_exact_zeros_is_a_cluster(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"spent": np.r_[np.zeros(60), rng.normal(3, 1, 270), rng.normal(8, 1, 270)]})
    best = mf.compare(X, "gaussian", range(1, 5), random_state=seed).best
    assert ari(np.repeat([0, 1, 2], [60, 270, 270]), best.labels_) > 0.95
    assert "Component 2 sits on spent = 0," in best.summary()


@each_seed
def test_short_bursts_within_a_year(seed):
    labels = np.repeat(range(4), 150)
    X = (1.7e9 + 86400 * np.array([0, 40, 200, 365])[labels] + np.random.default_rng(seed).normal(0, 60, 600))[:, None]
    model = mf.MixtureModel("gaussian", 4, random_state=seed).fit(X)
    assert [c.covariance[0, 0] ** 0.5 for c in model.components_] == pytest.approx([60] * 4, rel=0.25)


@each_seed
def test_ratings_with_a_ceiling(seed):
    rng = np.random.default_rng(seed)
    labels = rng.integers(3, size=600)
    X = np.clip(np.round(rng.normal(size=(600, 6)) * 0.6 + np.array([1.8, 3.4, 5.6])[labels, None]), 1, 5)
    model = mf.MixtureModel("gaussian", 3, random_state=seed).fit(X)
    assert ari(labels, model.labels_) > 0.97
    assert "sits on x0 = 5; x1 = 5" in model.summary()


@pytest.mark.slow
@each_seed
@lenient
@pytest.mark.parametrize("size", [1, 2])
def test_gaussians_rounded_to_integers_get_no_extra_components(size, seed):
    rng = np.random.default_rng(seed)
    X = np.round(rng.normal(size=(500, 2)) * 1.2 + 6 * rng.integers(size, size=(500, 1)))
    first = mf.compare(X, n_components=range(1, 4), random_state=seed).candidates[0]
    assert (first.family, first.n_components) == ("gaussian", size)


@pytest.mark.parametrize("criterion", ["bic", "cv"])
def test_a_cusp_on_a_lattice_point_does_not_win_in_silence(criterion):
    X = np.random.default_rng(0).normal(0, 0.8, (600, 2)).round()
    with pytest.warns(mf.FitWarning, match=f"sal with G = 1 has the lowest {criterion.upper()}.*cell likelihood"):
        result = mf.compare(X, ["gaussian", "sal"], 1, criterion=criterion, random_state=0)
    gaussian, sal = result
    assert gaussian.family == "gaussian"
    assert sal.score < gaussian.score and gaussian.cell_score < sal.cell_score
    assert all(f"{figure:.2f}" in str(result) for figure in (sal.score, sal.cell_score))


@pytest.mark.parametrize("search", [None, mf.Evolution(0.1)])
def test_a_spike_of_a_family_that_ignores_the_floor_loses_to_an_honest_start(search):
    class Unfloored(Spherical):
        @classmethod
        def initialize(cls, X, weights, data):
            start = super().initialize(X, weights, data)
            return cls(start.mean, np.average(X[:, 0] ** 2, weights=weights) - start.mean[0] ** 2 + 1e-6, 1e-6)

        def degeneracy(self, n_rows):
            return None

    rng = np.random.default_rng(0)
    X = np.r_[rng.normal(0, 1, 300), rng.normal(6, 1, 100)].round()[:, None]
    starts = [lambda X, *_: X[:, 0] == 0, lambda X, *_: X[:, 0] > 3]
    with pytest.warns(mf.FitWarning, match="set aside: it owes its likelihood to spikes"):
        model = mf.MixtureModel(Unfloored, 2, init=starts, n_init=2, search=search, random_state=0).fit(X)
    assert [c.mean[0] for c in model.components_] == pytest.approx([0, 6], abs=0.3)


def test_a_likelier_degenerate_start_is_not_set_aside_in_silence():
    X, labels = blobs(60, gap=3)
    X[:6] = 9.0

    def heap(X, *_):
        return X[:, 0] == 9

    options = {"init": [heap, lambda *_: labels], "max_iter": 1}
    with pytest.warns(mf.FitWarning, match="A likelier fit.*was set aside: component 1 has collapsed"):
        model = brief(**options).fit(X)
    assert not model.degenerate_
    assert "set aside" in model.summary()
    with pytest.warns(mf.FitWarning, match="G = 2 with a lower BIC.*was set aside"):
        mf.compare(X, "gaussian", 2, n_init=2, convergence=None, **options)


def test_weights_that_look_like_shares_get_a_warning_from_the_criteria():
    X, shares = blobs()[0], np.full(200, 1 / 200)
    model = brief().fit(X, sample_weight=shares)
    for call in (model.bic, model.aic, lambda *a, **k: mf.compare(*a, "gaussian", 2, random_state=0, **k)):
        with pytest.warns(mf.FitWarning, match="sums to 1 over 200 rows"):
            call(X, sample_weight=shares)
        call(X, sample_weight=shares * 150)


def test_a_fit_gives_one_warning_at_most_with_those_of_its_dependencies():
    X = np.repeat([[0, 0], [0.3, 0.3], [0.3, 0.3 + 1e-13], [0.3 + 1e-13, 0.3], [0, 1e-13]], 20, axis=0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        mf.MixtureModel("gaussian", 4, random_state=0).fit(X)
    assert [w.category for w in caught] == [mf.FitWarning]


def test_counts_beside_a_density_are_not_taken_for_spikes():
    rng = np.random.default_rng(0)
    signal = rng.random(600) < 0.3
    X = np.where(signal, np.rint(2 ** rng.normal(7, 1, 600)), 1 + rng.poisson(0.7, 600))[:, None]
    right = mf.MixtureModel(["poisson", "gaussian"], init=signal.astype(int)).fit(X)
    counts, wide = right.components_
    in_cells = np.diff(stats.norm.cdf(X + np.array([-0.5, 0.5]), wide.mean, np.sqrt(wide.covariance[0])))
    expected = np.log(np.c_[stats.poisson.pmf(X, counts.rate), in_cells] @ right.weights_).sum()
    rows = LocalRows(X)
    excess = overcount(right.mixture_, Problem(rows, survey(rows).data))
    assert right.log_likelihood_ - excess == pytest.approx(expected, abs=0.1)
    found = mf.MixtureModel(["poisson", "gaussian"], random_state=0).fit(X)
    assert found.log_likelihood_ == pytest.approx(right.log_likelihood_, abs=0.01)
