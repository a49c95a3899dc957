import numpy as np
from numpy.testing import assert_allclose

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
