import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mixframe as mf
from examples.spherical_gaussian import Spherical
from mixframe.components.categorical import Categorical
from mixframe.components.poisson import Poisson
from tests.cases import each_name, two_of


@settings(max_examples=10)
@given(weight=st.floats(0.2, 0.8), gap=st.floats(2, 1000), offset=st.floats(-1e6, 1e6))
def test_equal_gaussians_are_cut_once_however_far_apart(weight, gap, offset):
    mixture = mf.Mixture([weight, 1 - weight], [mf.Gaussian(offset, 1), mf.Gaussian(offset + gap, 1)])
    assert_allclose(mixture.cut_points() - offset, [gap / 2 + np.log(weight / (1 - weight)) / gap], atol=1e-6)


def test_a_narrow_component_inside_a_wide_one_gives_two_cuts():
    mixture = mf.Mixture([0.5, 0.5], [mf.Gaussian([9, 0], np.eye(2)), mf.Gaussian([0, 0], np.diag([1, 1e-6]))])
    reach = np.sqrt(2 * np.log(1e3) / (1e6 - 1))
    assert_allclose(mixture.cut_points(column=1), [-reach, reach])
    assert mf.Mixture([1], [mf.Gaussian(0, 1)]).cut_points().shape == (0,)


@each_name
def test_the_label_changes_at_each_cut(family):
    mixture = two_of(family, gap=6)
    cuts = mixture.cut_points(1)
    below, above = (mixture.predict(np.c_[np.full(len(cuts), np.nan), cuts + step]) for step in (-1e-6, 1e-6))
    assert ((cuts > 0) & (cuts < 6)).sum() == 1 and (below != above).all()


def test_a_family_of_ones_own():
    mixture = mf.Mixture([0.7, 0.3], [Spherical(np.zeros(2), 1.0), Spherical(np.full(2, 4.0), 1.0)])
    expected = optimize.brentq(lambda x: 0.7 * stats.norm.pdf(x) - 0.3 * stats.norm.pdf(x, 4), 0, 4)
    assert_allclose(mixture.cut_points(), [expected], atol=0.01)


def test_counts_are_cut_between_whole_numbers_and_categories_not_at_all():
    # The second is likelier from (9 − 2) / log(9 / 2) = 4.65.
    assert mf.Mixture([0.5, 0.5], [Poisson([2.0]), Poisson([9.0])]).cut_points().tolist() == [4.5]
    with pytest.raises(ValueError, match="holds categories"):
        mf.Mixture([1], [Categorical([[0.5, 0.5]], [["a", "b"]])]).cut_points()
    with pytest.raises(ValueError, match="does not find columns by name"):
        two_of("t").cut_points("waiting")
