"""What a comparison does so that its winner holds on new rows, and says so where it may not."""

import numpy as np
import pytest
from scipy import stats

import mixframe as mf
from mixframe.basics.arguments import seed_entropy
from mixframe.comparison.folds import _in_fold
from mixframe.comparison.ranking import remarks
from mixframe.em.search import rounds
from tests.cases import blobs, two_of

FAITHFUL = mf.datasets.load_faithful().data


def test_validated_scores_and_their_error_agree_with_folds_fitted_by_hand():
    X = blobs(100, gap=0)[0] @ [[1, 0.3], [0, 1]]
    result = mf.compare(X, "gaussian", 1, structures=["VVV", "VVI"], criterion="validated", cv=4, random_state=0)
    scores = {"VVV": np.empty(100), "VVI": np.empty(100)}
    for fold in range(4):
        held = _in_fold(fold, 4, seed_entropy(0), True, np.arange(100))
        mean, covariance = X[~held].mean(axis=0), np.cov(X[~held].T, bias=True)
        scores["VVV"][held] = stats.multivariate_normal(mean, covariance).logpdf(X[held])
        scores["VVI"][held] = stats.multivariate_normal(mean, covariance.diagonal()).logpdf(X[held])
    assert {c.family[-4:-1]: c.score for c in result} == pytest.approx({k: -2 * v.sum() for k, v in scores.items()})
    error = 2 * np.sqrt(100) * np.std(scores["VVV"] - scores["VVI"])
    assert [c.standard_error for c in result] == pytest.approx([0, error])


def test_bic_picks_the_sizes_and_validation_ranks_only_those():
    twin = mf.Family("t", df=150)
    result = mf.compare(
        blobs()[0], ["gaussian", twin], range(1, 4), prior="auto", criterion="validated", random_state=0
    )
    assert [c.n_components for c in result if np.isfinite(c.score)] == [2, 2]
    assert [np.isfinite(c.score) for c in result] == [True] * 2 + [False] * 4
    runner_up = result.candidates[1]
    is_close = runner_up.score - result.candidates[0].score <= runner_up.standard_error
    assert ("within its standard error" in str(result)) == is_close
    assert f"{result.best.bic(blobs()[0]):.2f}" in str(result).splitlines()[3]
    assert result.to_frame()["validated"][0] == result.candidates[0].score
    lines = mf.plotting.criteria(result).lines
    assert np.isfinite(lines[0].get_ydata()).all()


@pytest.mark.parametrize(("error", "n_notes"), [(3.1, 1), (2.9, 0)])
def test_a_lead_within_its_standard_error_is_noted(error, n_notes):
    ranked = [mf.Candidate("a", 2, "ok", score=10), mf.Candidate("b", 2, "ok", score=13, standard_error=error)]
    assert sum("lead over b with G = 2 is within" in note for note in remarks(ranked)) == n_notes


def test_a_clear_lead_is_not_called_close():
    X = two_of("mssal").sample(600, 0)
    result = mf.compare(X, ["gaussian", "mssal"], 2, n_init=2, prior="auto", criterion="validated", random_state=0)
    assert (result.candidates[0].family, result.notes) == ("mssal", ())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mixframe.FitWarning")
def test_the_note_on_the_prior_foretells_what_a_comparison_with_it_does():
    said, overturned = [], []
    for seed in range(8):
        X = np.random.default_rng(seed).normal(size=(100, 8))
        plain, guarded = (
            mf.compare(X, ["gaussian", "skew-normal"], 1, prior=prior, random_state=0) for prior in (None, "auto")
        )
        first, second = guarded
        if second.score - first.score > 3 or first.family == plain.candidates[0].family:  # Near ties may go either way.
            said.append(any("With a prior, gaussian with G = 1 would win" in note for note in plain.notes))
            overturned.append(first.family != plain.candidates[0].family)
    assert said == overturned
    assert set(said) == {True, False}


def test_the_winner_and_its_rivals_are_searched_even_if_they_seemed_behind(monkeypatch):
    X = blobs(gap=3.5)[0]
    monkeypatch.setattr(rounds, "shortfalls_of", lambda searches, penalty: [float(bool(penalty))] * len(searches))
    result = mf.compare(X, "gaussian", [2, 6], random_state=0)
    assert [c.searched for c in result] == [True, False]
    assert result.best.restarts_ == mf.MixtureModel("gaussian", 2, random_state=0).fit(X).restarts_
    assert ["not searched" in line for line in str(result).splitlines()[3:5]] == [False, True]


@pytest.mark.parametrize(("sizes", "is_said"), [([1, 2], True), ([1, 2, 3], False), ([2], False)])
def test_it_says_when_the_best_size_is_the_largest(sizes, is_said):
    assert ("largest that was tried" in str(mf.compare(blobs()[0], "gaussian", sizes, random_state=0))) == is_said


@pytest.mark.parametrize(("columns", "size", "count"), [([1], 2, 2), ([1], 1, 1), ([0, 1], 1, 3)])
def test_structures_that_coincide_are_listed_once_and_found_by_any_name(columns, size, count):
    X = FAITHFUL[:, columns]
    result = mf.compare(X, "gaussian", size, structures="all", n_init=2, random_state=0)
    assert len(result) == count
    for structure in ("EII", "VII", "EVI", "VEE", "EVV", "VVV"):
        family = mf.Family("gaussian", structure=structure)
        alone = mf.MixtureModel(family, size, n_init=2, random_state=0).fit(X)
        assert result[family, size] is result[str(family), size]
        assert result[family, size].bic(X) == pytest.approx(alone.bic(X), abs=0.02)


def test_one_column_takes_mclusts_names():
    result = mf.compare(FAITHFUL[:, :1], "gaussian", 2, structures=["E", "V"], random_state=0)
    equal, unequal = (
        [c.covariance[0, 0] for c in result[mf.Family("gaussian", structure=s), 2].components_] for s in "EV"
    )
    assert equal[0] == equal[1]
    assert unequal[0] > 2 * unequal[1]
