import joblib
import numpy as np
import pytest
from scipy import stats

import mixframe as mf
from benchmarks import calibration
from tests.cases import blobs

QUICK = {"n_init": 1, "max_iter": 5, "convergence": None, "random_state": 0}
X = blobs(80)[0]


def test_two_clusters_are_found_and_testing_stops_there():
    result = mf.bootstrap_test(X, "gaussian", range(1, 5), 19, **QUICK)
    assert (result.n_components, list(result.p_values), result.p_values[1]) == (2, [1, 2], 0.05)
    single = stats.multivariate_normal(X.mean(axis=0), np.cov(X.T, bias=True)).logpdf(X).sum()
    assert result.statistics[1] == pytest.approx(2 * (result.models[2].score_samples(X).sum() - single))
    assert result.models[2].n_iter_ == 5
    assert result.to_frame()["p_value"].tolist() == list(result.p_values.values())
    assert "0.05: 2 components" in str(result)
    assert result._repr_html_().count("<tr>") == 3


def test_significance_and_stop_early():
    assert "at least 2 components" in str(mf.bootstrap_test(X, "t", 1, 3, significance=0.25, **QUICK))
    with pytest.warns(mf.FitWarning, match="too few samples to be rejected at 0.05"):
        result = mf.bootstrap_test(X, "gaussian", [2, 1], 3, stop_early=False, **QUICK)
    assert (result.n_components, list(result.p_values)) == (1, [1, 2])


@pytest.mark.slow
def test_p_values_are_uniform_when_there_is_one_component():
    p_values = [calibration.null_p_value(seed, 4, 60, n_init=1, max_iter=3) for seed in range(40)]
    counts = np.bincount(np.ceil(np.multiply(p_values, 5) - 1e-9).astype(int), minlength=6)[1:]
    assert stats.chisquare(counts).pvalue > 0.001


def test_one_seed_gives_one_result_and_weights_count_rows():
    def run(rows, **options):
        return mf.bootstrap_test(rows, "gaussian", 1, 3, significance=0.5, **QUICK, **options).null_statistics[1]

    counts = np.arange(len(X)) % 3
    expected = run(np.repeat(X, counts, axis=0))
    assert len(set(expected)) == 3
    assert run(X, sample_weight=counts) == pytest.approx(expected)
    with joblib.parallel_config("threading"):
        assert (run(np.repeat(X, counts, axis=0), n_jobs=2) == expected).all()


def test_samples_have_the_rounding_and_gaps_of_the_data(monkeypatch):
    seen, fit = [], mf.MixtureModel._fit_quietly

    def noting(model, rows):
        seen.append(rows.X)
        return fit(model, rows)

    monkeypatch.setattr(mf.MixtureModel, "_fit_quietly", noting)
    rows, counts = np.c_[np.round(2 * X[:, 0]) / 2, X[:, 1]], np.r_[3, np.ones(len(X) - 1)]
    rows[0, 1] = rows[5, 0] = np.nan
    mf.bootstrap_test(rows, "gaussian", 1, 1, significance=0.5, sample_weight=counts, **QUICK)
    assert np.argwhere(np.isnan(seen[-1])).tolist() == [[0, 1], [1, 1], [2, 1], [7, 0]]
    assert (seen[-1][8:, 0] % 0.5 == 0).all()
    assert len(set(seen[-1][8:, 1])) > 70


def test_failed_samples_and_untestable_sizes_are_reported():
    rows = [[0.0], [0.3], [1.0], [1.6], [20.0], [20.7], [22.0]]
    with pytest.warns(mf.FitWarning, match="G = 7 could not be tested.*of 19 resamples failed") as caught:
        result = mf.bootstrap_test(rows, "gaussian", [1, 7], 19, stop_early=False, **QUICK)
    assert len(caught) == 1
    assert len(result.failures[1]) + len(result.null_statistics[1]) == 19
    assert list(result.untested) == [7]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"family": ["t", "t"]}, "needs one family"),
        ({"family": "nonesuch"}, "Unknown family"),
        ({"n_components": []}, "is empty"),
        ({"n_components": 90}, "cannot be tested against 91"),
        ({"n_resamples": 0}, "at least 1"),
        ({"significance": 5}, "between 0 and 1"),
        ({"n_init": 0}, "n_init must be"),
        ({"starts": 3}, "starts"),
        ({"sample_weight": np.full(len(X), 1e12)}, "of memory.*as many rows as the weights sum to"),
    ],
)
def test_errors(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        mf.bootstrap_test(X, **options)
