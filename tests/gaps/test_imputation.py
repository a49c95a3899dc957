"""Conditional means and draws, against grids of whole rows."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mixframe as mf
from examples.poisson import Poisson
from examples.spherical_gaussian import Spherical
from examples.von_mises import VonMises
from tests.cases import two_of
from tests.gaps.incomplete_cases import SCALE_FAMILIES, component, grid, with_gaps

NAN = np.nan
ROWS = np.array([[0.4, NAN, -1.0], [NAN, NAN, 0.2]])


def check_against_grid(mixture, tolerance):
    means, draws = mixture.impute(ROWS), mixture.impute(np.tile(ROWS, (750, 1)), n_draws=2, random_state=0)
    for i, row in enumerate(ROWS):
        points, masses = grid(mixture, row, [4001, 251][i])
        shares = masses / masses.sum()
        assert_allclose(means[i], shares @ points, atol=tolerance)
        own = np.concatenate(draws)[i::2]
        assert len(np.unique(own[:, 1])) == len(own) and (own[:, 2] == row[2]).all()
        for direction in ([0.01, 1, 0], [1, 0.7, 0], [1, -0.7, 0])[: 1 + 2 * i]:
            order = np.argsort(values := points @ direction)
            ranks = np.interp(own @ direction, values[order], np.cumsum(shares[order]))
            assert stats.kstest(ranks, "uniform").pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("diagonal", [False, True], ids=["full", "diagonal"])
@pytest.mark.parametrize("name", [*SCALE_FAMILIES, "mssal", "multiple-scaled-t"])
def test_means_and_draws_follow_the_conditional_law(name, diagonal):
    mixture = mf.Mixture([0.3, 0.7], [component(name, 3, diagonal, seed) for seed in (0, 1)])
    check_against_grid(mixture, 1e-3 if name in SCALE_FAMILIES else 0.03)


def test_a_family_of_ones_own():
    check_against_grid(mf.Mixture([0.5, 0.5], [Spherical(np.full(3, at), 1.5) for at in (-1.0, 1.0)]), 2e-3)


@pytest.mark.parametrize("name", [*SCALE_FAMILIES, "mssal"])
def test_an_empty_row_gets_the_mean_and_draws_from_the_whole_law(name):
    mixture = mf.Mixture([0.6, 0.4], [component(name, 2, seed=seed) for seed in (0, 1)])
    assert_allclose(mixture.impute([[NAN, NAN]])[0], mixture.mean, atol=0.03 if name == "mssal" else 2e-3)
    (draws,) = mixture.impute(np.full((1500, 2), NAN), n_draws=1, random_state=0)
    assert stats.ks_2samp(draws[:, 0], mixture.sample(5000, 0)[:, 0]).pvalue > 1e-4


def test_supports_and_noise():
    counts, rows = mf.Mixture([1], [Poisson([2, 7])]), np.tile([3, NAN], (1000, 1))
    assert_allclose(counts.impute(rows[:1]), [[3, 7]])
    (draws,) = counts.impute(rows, n_draws=1, random_state=0)
    assert (draws % 1 == 0).all() and abs(draws[:, 1].mean() - 7) < 0.35
    angles = mf.Mixture([0.5, 0.5], [VonMises([0, at], [1, 9]) for at in (3.0, -2.9)])
    assert_allclose(angles.impute([[0, NAN]]), [[0, 0.05 - np.pi]], atol=1e-3)
    noise = mf.Mixture([1], [mf.Noise([0, 10], [4, 20])])
    assert_allclose(noise.impute(rows[:1]), [[3, 15]])
    assert stats.kstest(noise.impute(rows, n_draws=1, random_state=0)[0][:, 1], stats.uniform(10, 10).cdf).pvalue > 1e-4


def test_the_table_comes_back_as_it_was_given_and_chunks_change_no_draw():
    mixture = two_of("skew-t")
    X = with_gaps(mixture.sample(60, 0))
    means, draws = mixture.impute(X), mixture.impute(X, n_draws=2, random_state=1)
    assert_array_equal(means[~np.isnan(X)], X[~np.isnan(X)])
    assert np.isfinite([means, *draws]).all()
    assert ((draws[0] != draws[1]) == np.isnan(X)).all()
    assert (draws[0] != mixture.impute(X, n_draws=1, random_state=2)[0]).any()

    frame = pd.DataFrame(X, columns=["a", "b"], index=np.arange(60)[::-1])
    pd.testing.assert_frame_equal(mixture.impute(frame), pd.DataFrame(means, frame.index, frame.columns))
    assert mixture.impute(pl.DataFrame(X).fill_nan(None), n_draws=1, random_state=1)[0].equals(pl.DataFrame(draws[0]))
    lazy = mixture.impute(da.from_array(X, chunks=17), n_draws=2, random_state=1)
    assert isinstance(lazy[1], da.Array)
    assert_allclose(lazy[1].compute(), draws[1])
    with pytest.raises(ValueError, match="n_draws"):
        mixture.impute(X, n_draws=0)
