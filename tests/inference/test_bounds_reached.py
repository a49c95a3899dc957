"""Summaries and the bootstrap say when a bound of the family holds an estimate back."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixframe as mf
from mixframe import kit

RNG = np.random.default_rng(0)
LIGHT = RNG.uniform(size=(200, 2))
HEAVY = RNG.standard_t(4, (600, 2))
EDGED = np.c_[RNG.exponential(size=200), RNG.normal(size=200)]
LAPLACE = RNG.laplace(size=(600, 2))


@attrs.frozen
class NarrowLogistic(kit.DensityComponent):
    location = kit.real()
    scale = kit.positive(within=(0.01, 0.5))

    def log_density(self, X):
        return stats.logistic.logpdf(X, self.location, self.scale).sum(axis=1)


def fitted(family, X):
    return mf.MixtureModel(family, n_init=1, random_state=0).fit(X)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "name", "held", "free"),
    [
        ("t", "df", LIGHT, HEAVY),
        ("multiple-scaled-t", "df", LIGHT, HEAVY),
        ("nig", "concentration", np.r_[LIGHT, 1 - LIGHT], HEAVY),
        ("contaminated", "inflation", np.r_[HEAVY, [[500, 0], [0, -500]]], HEAVY),
        ("mssal", "skewness", EDGED, LAPLACE),
        (mf.Family("skew-normal", max_slant=20), "skewness", EDGED, LAPLACE),
        ("negative-binomial", "dispersion", RNG.binomial(10, 0.5, (200, 1)), RNG.negative_binomial(2, 0.3, (200, 1))),
        (mf.Transformed("t", "standard"), "df", LIGHT, HEAVY),
        (NarrowLogistic, "scale", 10 * LIGHT, LIGHT),
    ],
)
def test_a_summary_names_the_parameter_that_rests_on_a_bound(family, name, held, free):
    assert f"Component 0 rests on the family's bound for {name}" in str(fitted(family, held).summary())
    assert "bound" not in str(fitted(family, free).summary())


def test_a_skewness_on_its_bound_is_called_a_hard_edge():
    assert "a hard edge" in str(fitted("mssal", EDGED).summary())


def test_a_fixed_parameter_rests_on_no_bound():
    assert "bound" not in str(fitted(mf.Family("t", df=200), LIGHT).summary())


def marked_lines(model, X):
    lines = str(mf.bootstrap(model, X, 5, random_state=0)).splitlines()
    return [" ".join(line.split()) for line in lines if "on a bound" in line and not line.startswith("An estimate")]


@pytest.mark.parametrize("family", ["t", mf.Transformed("t", "standard")])
def test_the_bootstrap_marks_an_estimate_on_a_bound_and_no_other(family):
    (line,) = marked_lines(fitted(family, LIGHT), LIGHT)
    assert line.startswith("df")
    assert not marked_lines(fitted(family, HEAVY), HEAVY)


def test_the_bootstrap_marks_a_share_of_zero():
    table = pd.DataFrame({"x": np.r_[HEAVY[:50, 0], HEAVY[50:150, 0] + 100], "kind": ["a"] * 50 + ["a", "b"] * 50})
    lines = marked_lines(mf.MixtureModel(mf.Columns("gaussian"), 2, random_state=0).fit(table), table)
    assert [line.split(" = ")[1][0] for line in lines] == ["a", "b"]
    assert all(line.startswith("share 1") for line in lines)
