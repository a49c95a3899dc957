"""Plots of columns in which many rows have the same value."""

import numpy as np
import pytest

import mixframe as mf

SPIKED = mf.Mixture([0.25, 0.75], [mf.Gaussian(0, 1e-5), mf.Gaussian(300, 1e4)])


@pytest.mark.parametrize("with_rows", [True, False])
def test_a_spike_leaves_the_axes_and_its_height_is_given(with_rows):
    X = SPIKED.sample(1000, 0).round(2)
    ax = mf.plotting.density(SPIKED, X if with_rows else None)
    assert ax.get_ylim()[1] < 2 * np.histogram(X, 40, density=True)[0].max()
    (note,) = ax.texts
    assert float(note.get_text().split()[1]) == pytest.approx(0.25 / np.sqrt(2e-5 * np.pi), rel=0.01)


def test_an_ordinary_curve_is_whole():
    normal = mf.Gaussian(0, 1)
    ax = mf.plotting.density(normal, normal.sample(300, 0))
    assert ax.get_ylim()[1] > 0.399 and not ax.texts


def test_ratings_are_jittered_within_their_step_and_measurements_are_not():
    normal = mf.Gaussian([3, 3, 0], np.eye(3))
    X = normal.sample(600, 0)
    X[:, :2] = X[:, :2].round()
    ax = mf.plotting.contours(normal, X)
    points = np.asarray(ax.collections[0].get_offsets())
    assert len(np.unique(points, axis=0)) == len(X) and (points.round() == X[:, :2]).all()
    assert ax.get_xlabel() == "x0 (jittered)"
    ax = mf.plotting.contours(normal, X, (0, 2))
    assert (ax.collections[0].get_offsets() == X[:, [0, 2]]).all() and ax.get_xlabel() == "x0"
