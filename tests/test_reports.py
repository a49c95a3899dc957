"""How results read when they are printed or drawn."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mixframe as mf

NORMAL = np.random.default_rng(0).normal(size=(200, 1))
STANDARD = (NORMAL - NORMAL.mean()) / NORMAL.std()


def lines_of(report):
    return [line.split() for line in str(report).splitlines()]


@pytest.mark.parametrize(
    ("mean", "sd", "shown"),
    [
        (191.6, 6.3, ("191.60", "6.30")),
        (85452.2, 83521.4, ("85452", "83521")),
        (-1e-9, 0.25, ("0.000", "0.250")),
        (1e9 + 0.5, 2, ("1000000000.50", "2.00")),
        (3e-7, 2e-8, ("3e-07", "2e-08")),
        (5e12, 2e11, ("5e+12", "2e+11")),
    ],
)
def test_moments_are_rounded_to_the_third_digit_of_the_deviation(mean, sd, shown):
    lines = lines_of(mf.MixtureModel().fit(mean + sd * STANDARD).summary())
    assert lines[-2:] == [["mean", "x0", shown[0]], ["sd", "x0", shown[1]]]


@pytest.fixture(scope="module")
def with_known():
    X = np.r_[NORMAL, NORMAL + 6, [[-9], [15], [700_000]]]
    return mf.MixtureModel([mf.Gaussian([0], [[1]]), "gaussian"], noise=True, n_init=2, random_state=0).fit(X), X


def test_a_summary_marks_known_components_and_has_no_empty_column(with_known):
    lines = lines_of(with_known[0].summary())
    assert ["family", "known", "gaussian", "gaussian", "Noise"] in lines
    assert ["parameter", "noise"] in lines
    assert ["upper", "x0", "15"] in lines  # The one far value does not stretch the box.


def test_a_large_parameter_is_written_without_an_exponent(with_known):
    model = mf.MixtureModel("gaussian", 2, noise=True, n_init=2, random_state=0).fit(50_000 * with_known[1][:-1])
    assert ["upper", "x0", "750000"] in lines_of(model.summary())


def test_a_known_component_has_an_error_only_for_its_weight(with_known):
    model, X = with_known[0], with_known[1][:400]
    model = mf.MixtureModel(model.family, n_init=2, random_state=0).fit(X)
    table = mf.bootstrap(model, X, 5, random_state=0).to_frame()
    assert table.groupby("component")["parameter"].agg(list).tolist() == [
        ["weights"],
        ["weights", "mean", "covariance"],
    ]


def test_a_merge_says_when_it_merges_nothing(with_known):
    assert str(mf.merge(*with_known, n_clusters=2)).startswith("No components merged by entropy: 2 clusters")
    assert str(mf.merge(*with_known, n_clusters=1)).startswith("Components merged by entropy: 2 into 1")


def test_a_few_finer_values_do_not_put_a_comb_in_a_histogram():
    X = np.r_[np.repeat(np.arange(80.0), 5), 3.1, 40.7][:, None]
    ax = mf.plotting.density(mf.MixtureModel().fit(X), X, 0)
    heights = ax.patches[0].get_data().values[:-1]
    plt.close(ax.figure)
    assert heights.max() < 1.1 * heights.min()


@pytest.mark.parametrize("progress", [None, True])
def test_progress_needs_no_standard_error(progress, monkeypatch):
    monkeypatch.setattr("mixframe.reports.progress._QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr", None)
    assert mf.MixtureModel(progress=progress).fit(mf.datasets.load_faithful().data).converged_
