"""Declared supports."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mixframe as mf
from mixframe.components.support import fold_rows, supports_of
from mixframe.kit import Support

FOLDS = [
    (Support.real(), [-3.5, 1e300], [-3.5, 1e300]),
    (Support.positive(), [-0.25, 0, 2], [0.25, 0, 2]),
    (Support.interval(-np.inf, 1), [-4, 1.5], [-4, 0.5]),
    (Support.interval(1, 3), [0.5, 3, 3.25, 5.5], [1.5, 3, 2.75, 1.5]),
    (Support.whole(), [-1.2, 0.4, 6.7], [1, 0, 7]),
    (Support.whole(1, 5), [0, 5, 7], [2, 5, 3]),
    (Support.angle(0, 24), [-1, 24, 49.5, -1e-20, np.nan], [23, 0, 1.5, 0, np.nan]),
]


@pytest.mark.parametrize(("support", "values", "folded"), FOLDS)
def test_folding(support, values, folded):
    assert_allclose(support.fold(values), folded)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.sampled_from([case[0] for case in FOLDS]), st.floats(-1e9, 1e9))
def test_a_folded_value_is_possible_and_stays(support, value):
    folded = support.fold(value)
    assert support.contains(folded)
    assert support.lower <= folded <= support.upper
    assert support.fold(folded) == folded
    assert support.periodic or support.contains(value) == (folded == value)


def test_one_support_serves_all_columns_and_a_tuple_gives_each_its_own():
    class Counts(mf.Gaussian):
        column_support = Support.whole()

    @attrs.frozen
    class Wind:
        column_support: tuple = (Support.angle(0, 360), Support.positive())

    assert supports_of(Counts, 3) == supports_of(Counts(np.zeros(3), np.eye(3))) == (Support.whole(),) * 3
    assert supports_of(Wind) == supports_of(Wind(), 2)
    assert_allclose(fold_rows(supports_of(Wind), np.array([[370.0, -2]])), [[10, 2]])
    with pytest.raises(ValueError, match="Wind declares the support of 2 columns, but the data have 3"):
        supports_of(Wind, 3)


@pytest.mark.parametrize("own", ["whole", (0, 1), np.ones(2), []])
def test_a_value_of_another_type_is_not_a_declaration(own):
    family = type("Own", (), {"column_support": own, "support": Support.whole()})
    assert supports_of(family, 2) == (Support.real(),) * 2


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Support.interval(1, 1), "must be below"),
        (lambda: Support.interval(np.nan, 1), "must be below"),
        (lambda: Support.interval("0", 1), "must be a number"),
        (lambda: Support.whole(0.5), "must be whole"),
        (lambda: Support.angle(0, np.inf), "finite bounds"),
        (lambda: supports_of(type("Half", (), {"column_support": (Support.real(), None)})), "for each column"),
    ],
)
def test_a_bad_declaration_is_refused(build, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        build()
