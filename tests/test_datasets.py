import numpy as np
from numpy.testing import assert_allclose
from statsmodels.datasets import anes96

import mixframe as mf

# The means are R's colMeans of mclust::banknote, MASS::crabs and datasets::faithful.


def test_banknotes():
    notes = mf.datasets.load_banknotes()
    assert_allclose(notes.data.mean(axis=0), [214.896, 130.1215, 129.9565, 9.4175, 10.6505, 140.4835])
    assert notes.target.tolist() == [0] * 100 + [1] * 100
    assert notes.to_frame()["Diagonal"][0] == 141


def test_crabs():
    crabs = mf.datasets.load_crabs()
    assert_allclose(crabs.data.mean(axis=0), [15.583, 12.7385, 32.1055, 36.4145, 14.0305])
    assert np.bincount(2 * crabs.target + (crabs.extra["sex"] == "F")).tolist() == [50] * 4


def test_faithful():
    faithful = mf.datasets.load_faithful()
    assert_allclose(faithful.data.mean(axis=0), [3.487783, 70.897059], rtol=1e-6)
    assert (faithful.feature_names, faithful.target) == (["eruptions", "waiting"], None)


def test_penguins():
    # The figures are R's, from palmerpenguins' penguins-raw.csv.
    penguins = mf.datasets.load_penguins()
    assert_allclose(
        np.nanmean(penguins.data, axis=0), [43.92193, 17.15117, 200.9152, 4201.754, 8.733382, -25.68629], rtol=1e-6
    )
    assert penguins.to_frame().isna().sum().tolist() == [2, 2, 2, 2, 14, 13]
    assert penguins.target_names == ["Adelie", "Chinstrap", "Gentoo"]
    assert np.bincount(penguins.target).tolist() == [152, 68, 124]
    assert [(penguins.extra["sex"] == sex).sum() for sex in ("female", "male", "")] == [165, 168, 11]
    assert set(penguins.extra["island"][penguins.target == 2]) == {"Biscoe"}
    assert [(penguins.extra["year"] == year).sum() for year in (2007, 2008, 2009)] == [110, 114, 120]


def test_a_frame_with_everything_has_the_groups_too():
    penguins = mf.datasets.load_penguins().to_frame(everything=True)
    assert list(penguins)[6:] == ["species", "island", "sex", "year"]
    assert (penguins.species.value_counts()["Gentoo"], penguins.sex.isna().sum()) == (124, 11)


def test_voters():
    voters, source = mf.datasets.load_voters(), anes96.load_pandas().data
    assert_allclose(voters.data, source[["selfLR", "ClinLR", "DoleLR", "PID"]] + [0, 0, 0, 1])
    assert_allclose(np.c_[voters.target, *voters.extra.values()], source[["vote", "age", "educ", "income"]])
