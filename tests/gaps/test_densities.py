"""The density and statistics of rows with gaps, against SciPy and against grids of whole rows."""

import tracemalloc

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mixframe as mf
from examples.logistic import SkewLogistic
from examples.poisson import Poisson
from examples.spherical_gaussian import Spherical
from examples.stacked_spherical import StackedSpherical
from examples.von_mises import VonMises
from mixframe import kit
from mixframe.basics.fields import replace
from mixframe.data.rows.block import Block
from mixframe.gaps import observed
from mixframe.mixture.batch import Batch
from mixframe.numerics import lattice
from mixframe.protocol.leading_axes import map_arrays, pick
from tests.gaps.incomplete_cases import SCALE_FAMILIES, component, grid, with_gaps

NAN = np.nan
ROWS = np.array([[0.4, NAN, -1.0], [NAN, 1.5, 0.7], [NAN, NAN, 0.2], [1.3, NAN, NAN]])
AXIS_FAMILIES = ["mssal", "multiple-scaled-t"]
each_form = pytest.mark.parametrize("diagonal", [False, True], ids=["full", "diagonal"])


@given(p=st.integers(2, 12), share=st.floats(0.05, 0.8), diagonal=st.booleans(), seed=st.integers(0, 99))
def test_gaussian_and_t_are_scipys_marginals(p, share, diagonal, seed):
    normal, t = (component(name, p, diagonal, seed) for name in ("gaussian", "t"))
    X = with_gaps(t.sample(8, seed), share)
    for row, *found in zip(X, normal.log_density(X), t.log_density(X), strict=True):
        o = np.flatnonzero(~np.isnan(row))
        own = t.location[o], t.scale[np.ix_(o, o)]
        laws = (stats.multivariate_normal(*own), stats.multivariate_t(*own, df=5)) if len(o) else ()
        assert_allclose(found, [law.logpdf(row[o]) for law in laws] or 0, atol=1e-10)


@each_form
@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("name", SCALE_FAMILIES + AXIS_FAMILIES)
def test_density_and_statistics_are_those_of_a_grid_of_whole_rows(name, k, diagonal, monkeypatch):
    law, rows, weights = component(name, diagonal=diagonal), ROWS[2 * k - 2 : 2 * k], np.array([0.25, 0.75])
    density_error, sums_error = 1e-5, 2e-3
    if name == "mssal" and not diagonal:
        law = replace(law, _softens=False)  # Only the exact sums are meant to be exact.
    if k == 2 and name == "mssal":
        # The grid itself is no better across the kinks of the density, and the steps of the signs that it sums.
        density_error, sums_error = 2e-3 if diagonal else 0.02, 0.06
    elif name == "multiple-scaled-t" and not diagonal:
        density_error, sums_error = [(1e-3, 0.01), (0.02, 0.06)][k - 1]
    grids = [grid(law, row, [20_001, 301][k - 1]) for row in rows]
    assert_allclose(law.log_density(rows), np.log([masses.sum() for _, masses in grids]), atol=density_error)

    if name in AXIS_FAMILIES:
        # Sums of signs, and of squares in a heavy tail, need many more nodes than the density does.
        monkeypatch.setitem(lattice._SIZES, 2, 2003)
    shares = np.concatenate([w * masses / masses.sum() for w, (_, masses) in zip(weights, grids, strict=True)])
    expected = law.e_step_stats(np.concatenate([points for points, _ in grids]), shares)
    for field, ours in attrs.asdict(law.e_step_stats(rows, weights)).items():
        # Absolute scores have kinks between the nodes of a rule for smooth functions. They only size the steps.
        error, exact = max(sums_error, 0.01 * (field == "absolute")), getattr(expected, field)
        assert_allclose(ours, exact, atol=error * max(np.abs(exact).max(initial=0), 1))


@pytest.mark.parametrize("rotation", [np.eye(3), np.eye(3)[::-1], np.linalg.qr(np.eye(3) + 1e-11 * np.tri(3))[0]])
def test_mssal_on_axes_square_to_the_gap(rotation):
    law = mf.MSSAL([0, 1, 2], rotation, [1, 2, 3], [4, -1, 0])
    expected = [np.log(grid(law, row, 40_001)[1].sum()) for row in ROWS[:2]]
    assert_allclose(law.log_density(ROWS[:2]), expected, atol=1e-5)


def test_noise_drops_the_missing_columns():
    noise = mf.Noise([0, 0, 0], [1, 2, 4])
    assert_allclose(noise.log_density([[0.5, NAN, 1], [NAN] * 3]), [-np.log(4 * 1.01**2), 0])


@attrs.frozen
class Bounded(kit.DensityComponent):
    """A gamma column, a beta column, and a count whose rate is the first."""

    shape: np.ndarray = kit.positive()

    column_support = kit.Support.positive(), kit.Support.interval(0, 1), kit.Support.whole()

    def log_density(self, X):
        assert (X >= 0).all() and (X[:, 1] <= 1).all() and (X[:, 2] % 1 == 0).all()
        own = stats.gamma.logpdf(X[:, 0], self.shape[0]) + stats.beta.logpdf(X[:, 1], *self.shape[1:])
        return own + stats.poisson.logpmf(X[:, 2], X[:, 0])

    def sample(self, n, rng=None):
        rates = rng.gamma(self.shape[0], size=n)
        return np.c_[rates, rng.beta(*self.shape[1:], n), rng.poisson(rates)]


def test_bounds_and_counts_are_respected():
    rows = [[NAN, 0.3, 4], [2.5, NAN, 4], [2.5, 0.3, NAN], [NAN, NAN, 0], [NAN, 0.3, NAN]]
    gamma, beta, counts = stats.gamma(3).logpdf(2.5), stats.beta(0.7, 2).logpdf(0.3), stats.nbinom(3, 0.5).logpmf
    expected = [beta + counts(4), gamma + stats.poisson(2.5).logpmf(4), gamma + beta, counts(0), beta]
    errors = np.abs(mf.Mixture([1], [Bounded([3, 0.7, 2])]).log_density(rows) - expected)
    assert (errors < [1e-5, 1e-5, 1e-9, 1e-3, 0.01]).all(), errors


@pytest.mark.parametrize(
    ("law", "columns", "tolerance"),
    [
        (Poisson([0.5, 4, 30]), stats.poisson([0.5, 4, 30]).logpmf, 0.01),
        (VonMises([3.1, 0, -1], [8, 0.3, 50]), stats.vonmises([8, 0.3, 50], [3.1, 0, -1]).logpdf, 0.01),
        (SkewLogistic([1e4, 0, 5], [1e-3, 9, 1], [1, 3, 0.5]), None, 2e-3),
    ],
    ids=["counts", "angles", "narrow"],
)
def test_a_density_alone_is_enough(law, columns, tolerance):
    X = law.sample(60, np.random.default_rng(0))
    adapted = law.adapt(mf.EM(np.r_[X, 1.5 * X // 1], resolution=0).data)
    columns = columns or stats.genlogistic(adapted.shape, adapted.location, adapted.scale).logpdf
    X = with_gaps(X, 0.3)
    errors = np.abs(mf.Mixture([1], [adapted]).log_density(X) - np.nansum(columns(X), axis=1))
    assert errors[np.isnan(X).sum(axis=1) == 1].max() < tolerance / 20
    assert errors.max() < tolerance


@pytest.mark.parametrize("kind", [Spherical, StackedSpherical])
def test_a_family_with_its_own_statistics(kind):
    mixture = mf.Mixture([1], [kind(np.array([0.0, 1, 2]), 2.0)])
    assert_allclose(mixture.log_density(ROWS), np.nansum(stats.norm([0, 1, 2], 2**0.5).logpdf(ROWS), 1), atol=2e-3)


def test_an_overridden_density_is_integrated_and_an_overridden_update_stays_exact():
    class Tilted(mf.Gaussian):
        def log_density(self, X):
            return super().log_density(X) + np.log(2) + stats.norm.logcdf(X[:, 1] - self.mean[1])

    class Still(mf.Gaussian):
        def m_step(self, stats):
            return self

    plain = component("gaussian")
    tilted, still = (mf.Mixture([1], [kind(plain.mean, plain.covariance)]) for kind in (Tilted, Still))
    assert_allclose(tilted.log_density(ROWS), [np.log(grid(tilted, row, 201)[1].sum()) for row in ROWS], atol=2e-3)
    assert_allclose(still.log_density(ROWS), plain.log_density(ROWS), atol=1e-13)


def test_a_familys_own_marginal_is_used():
    class Known(Spherical):
        def marginal(self, columns):
            return Spherical(self.mean[columns], self.variance)

    mixture = mf.Mixture([1], [Known(np.array([0.0, 1, 2]), 2.0)])
    assert_allclose(mixture.log_density(ROWS), np.nansum(stats.norm([0, 1, 2], 2**0.5).logpdf(ROWS), 1), atol=1e-13)


def passed(mixtures, X):
    joint, summarize = Batch.of(mixtures).evaluate(Block(np.asfortranarray(X), np.arange(len(X))))
    return [joint, *summarize(np.exp(joint / 9))]


@each_form
@pytest.mark.parametrize("name", ["skew-t", "sal", *AXIS_FAMILIES])
def test_neither_the_stack_nor_the_memory_budget_changes_a_bit(name, diagonal, monkeypatch):
    laws = [component(name, 4, diagonal, seed) for seed in range(6)]
    mixtures = [mf.Mixture([0.5, 0.5], laws[k : k + 2]) for k in (0, 2, 4)]
    X = with_gaps(mixtures[0].sample(80, 0), 0.25)
    together = pick(passed(mixtures, X), [1])
    monkeypatch.setattr(observed, "_HELD_VALUES", 0)
    map_arrays(lambda a, b: np.testing.assert_array_equal(a, b) or a, passed(mixtures[1:2], X), together)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "p", "diagonal"), [("mssal", 6, False), ("mssal", 3000, True), ("sal", 3000, True)])
def test_memory_is_bounded(name, p, diagonal):
    ones = np.ones(p)
    wide = mf.MSSAL(ones, ones, ones, ones, axes="columns") if name == "mssal" else None
    law = (wide or mf.SAL(ones, ones, ones, structure="VVI")) if diagonal else component(name, p)
    X = with_gaps(law.sample(60_000 // p, 0), 0.3)
    tracemalloc.start()
    try:
        law.e_step_stats(X, np.ones(len(X)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # All completions would take 200 MB, and one p × p matrix 72 MB.
    assert peak < 65e6
