"""The contaminated Gaussian, and the multiple scaled contaminated Gaussian and generalised hyperbolic."""

import inspect

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mixframe as mf
from mixframe.numerics.structures import STRUCTURES
from mixframe.protocol.base import aligned, estimates_of
from tests.cases import SCALE, banknotes

AXES = np.array([[0.8, -0.6], [0.6, 0.8]])
CONTAMINATED = mf.ContaminatedGaussian([1, -1], SCALE, 0.8, 9)
BY_AXIS = mf.MultipleScaledContaminated([1, -1], AXES, [2, 0.5], [0.7, 0.9], [6, 20])
HYPERBOLIC = mf.MultipleScaledGH([1, -1], AXES, [2, 0.5], [0.6, -1], [-0.5, 1], [1, 2])
ROWS = np.array([[1, -1], [0, 0.5], [4, -6], [-9, 3]])
each_law = pytest.mark.parametrize("law", [CONTAMINATED, BY_AXIS, HYPERBOLIC], ids=lambda law: type(law).__name__)

# Two columns and the log-density, from R's MixGHD 2.3.7.
MIXGHD = np.array(
    [
        (-2.691, 6.272, -48.2151987066532),
        (0.555, -3.6, -4.96516933850691),
        (4.764, 4.769, -18.8216192363363),
        (-3.391, 5.864, -48.3079128686638),
        (-0.241, 0.015, -10.7437350008989),
        (0.397, -7.355, -10.3358116918442),
        (2.124, 1.432, -10.1166149072573),
        (-0.719, -1.79, -7.34607428855024),
    ]
)


@pytest.mark.slow
@each_law
def test_conforms(law):
    mf.testing.check_component(type(law))


def test_the_contaminated_gaussian_is_two_of_scipys_also_with_gaps():
    X = np.vstack([ROWS, [[np.nan, 3], [np.nan, np.nan]]])
    good, bad = (
        share
        * np.r_[stats.multivariate_normal([1, -1], k * SCALE).pdf(ROWS), stats.norm.pdf(3, -1, (k * 0.7) ** 0.5), 1]
        for share, k in ((0.8, 1), (0.2, 9))
    )
    assert_allclose(CONTAMINATED.log_density(X), np.log(good + bad), atol=1e-13)
    assert_allclose(CONTAMINATED.bad_probability(X), bad / (good + bad))


def test_each_contaminated_axis_is_two_of_scipys():
    y = (ROWS - BY_AXIS.location) @ AXES
    good, bad = (
        [0.7, 0.9] * stats.norm.pdf(y, 0, np.sqrt([2, 0.5])),
        [0.3, 0.1] * stats.norm.pdf(y, 0, np.sqrt([12, 10])),
    )
    assert_allclose(BY_AXIS.log_density(ROWS), np.log(good + bad).sum(axis=1))
    assert_allclose(BY_AXIS.bad_probability(ROWS), bad / (good + bad))


def test_the_bad_probability_of_an_axis_averages_over_a_gap():
    rows = np.c_[np.linspace(-30, 30, 2001), np.full(2001, 2.0)]
    expected = np.average(BY_AXIS.bad_probability(rows), 0, np.exp(BY_AXIS.log_density(rows)))
    assert_allclose(BY_AXIS.bad_probability([[np.nan, 2]])[0], expected, atol=2e-3)


@pytest.mark.parametrize("far", [1e6, 1e200])
def test_a_far_row_is_bad(far):
    assert CONTAMINATED.bad_probability([[far, 0]]).tolist() == [1]
    assert BY_AXIS.bad_probability([[far, 0]]).tolist() == [[1, 1]]


def test_the_hyperbolic_axes_match_mixghd():
    # There W ~ GIG(λ, ω, ω), which is r times ours, and the skewness is given along the columns.
    index, concentration, scales = np.array([-0.5, 1]), np.array([1, 2]), np.array([2, 0.5])
    r = np.exp(np.arcsinh(index / concentration))
    slant = np.array([1.5, -0.5]) @ AXES * np.sqrt(r / scales)
    law = mf.MultipleScaledGH([1, -1], AXES, scales * r, slant, index, concentration)
    assert_allclose(law.log_density(MIXGHD[:, :2]), MIXGHD[:, 2], atol=1e-8)


@given(slant=st.floats(-5, 5), index=st.floats(-8, 8), concentration=st.floats(0.1, 30))
def test_a_hyperbolic_axis_matches_scipy(slant, index, concentration):
    index = round(index, 6)
    law, x = mf.MultipleScaledGH([1], [[1]], [4], slant, index, concentration), np.array([-2.0, 1, 1.5, 7])
    root_chi = np.sqrt(np.hypot(index, concentration) - index)
    b = slant * root_chi
    reference = stats.genhyperbolic(index, np.hypot(concentration, b), b, 1, 2 * root_chi)
    assert_allclose(law.log_density(x[:, None]), reference.logpdf(x), atol=1e-7)


@each_law
def test_mass_and_moments_match_quadrature(law):
    grid = np.linspace(-70, 70, 701)
    X = np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2)
    masses = np.exp(law.log_density(X)) * 0.2**2
    assert masses.sum() == pytest.approx(1, abs=1e-6)
    assert_allclose(law.mean, masses @ X, atol=1e-4)
    assert_allclose(law.covariance, np.cov(X.T, aweights=masses, ddof=0), atol=1e-3)


@pytest.mark.parametrize("law", [CONTAMINATED, BY_AXIS], ids=["whole", "by axis"])
def test_contamination_is_recovered(law):
    (fitted,) = mf.MixtureModel(type(law), search=None).fit(law.sample(20_000, 0)).components_
    for name, value in estimates_of(aligned(fitted, law)).values.items():
        assert_allclose(value, getattr(law, name), rtol=0.1, atol=0.02, err_msg=name)


def test_hyperbolic_axes_are_recovered():
    # The index and the concentration can nearly stand in for each other, so one of them is given.
    family = mf.Family("multiple-scaled-gh", index=-0.5)
    law = attrs.evolve(HYPERBOLIC, index=-0.5, concentration=[0.5, 1])
    (fitted,) = mf.MixtureModel(family, search=None).fit(law.sample(20_000, 0)).components_
    for name, value in estimates_of(aligned(fitted, law)).values.items():
        assert_allclose(value, getattr(law, name), rtol=0.15, atol=0.05, err_msg=name)


def test_free_hyperbolic_axes_gain_what_an_honest_fit_gains_over_the_truth():
    X = HYPERBOLIC.sample(3000, 0)
    model = mf.MixtureModel("multiple-scaled-gh", search=None).fit(X)
    gain = model.log_likelihood_ - HYPERBOLIC.log_density(X).sum()
    assert 0 < 2 * gain < stats.chi2.ppf(0.999, model.n_parameters_)


def test_a_reversed_axis_takes_its_slant_along():
    flipped = mf.MultipleScaledGH([1, -1], AXES[:, ::-1] * [-1, 1], [0.5, 2], [1, 0.6], [1, -0.5], [2, 1])
    assert_allclose(flipped.log_density(ROWS), HYPERBOLIC.log_density(ROWS))
    assert aligned(flipped, HYPERBOLIC) == HYPERBOLIC


def test_the_banknotes_reach_contaminatedmixt():
    notes = mf.datasets.load_banknotes()
    model = mf.MixtureModel("contaminated", init=notes.target, resolution=0).fit(notes.data)
    assert model.n_parameters_ == 59
    assert model.log_likelihood_ > -723.7657 - 0.1  # ContaminatedMixt 1.3.8


def test_the_banknotes_reach_mixghd():
    X, labels = banknotes()
    assert mf.MixtureModel("multiple-scaled-gh", init=labels).fit(X).log_likelihood_ > -1202.49  # MixGHD 2.3.7


@pytest.mark.parametrize("structure", STRUCTURES)
def test_contamination_adds_two_parameters_to_each_structure_and_loses_nothing(structure):
    X = mf.Mixture([0.5, 0.5], [CONTAMINATED, attrs.evolve(CONTAMINATED, location=[15, 15])]).sample(200, 0)
    labels = (X.sum(axis=1) > 15).astype(int)
    plain, ours = (
        mf.MixtureModel(mf.Family(f, structure=structure), init=labels).fit(X) for f in ("gaussian", "contaminated")
    )
    assert ours.n_parameters_ == plain.n_parameters_ + 4
    assert ours.log_likelihood_ > plain.log_likelihood_ + 10


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: attrs.evolve(CONTAMINATED, good_share=1.2), "good_share must be between 0 and 1"),
        (lambda: attrs.evolve(CONTAMINATED, inflation=[2, 3]), "inflation must be one number"),
        (lambda: attrs.evolve(BY_AXIS, inflation=0.5), "inflation must be between 1 and inf"),
        (lambda: attrs.evolve(HYPERBOLIC, concentration=0), "concentration must be positive"),
        (lambda: mf.Family("contaminated", good_share=[0.9, 0.8]), "good_share must be one number"),
    ],
)
def test_bad_parameters_are_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_the_contaminated_gaussian_is_under_forty_lines():
    assert len(inspect.getsource(mf.ContaminatedGaussian).splitlines()) < 40
