"""Files of an adapted and of a repaired fit. Never write them again."""

from pathlib import Path

import numpy as np
import pytest

import mixframe as mf

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-3"
X = mf.datasets.load_faithful().data


def test_an_adapted_model_opens_with_its_background_and_refits_to_the_same_maximum():
    model = mf.load(FIXTURES / "adapted.json")
    assert (model.prior.rows, len(model.prior.mixture.components)) == (5, 2)
    assert model.score_samples(X[200:]).sum() == pytest.approx(-288.509271, abs=1e-5)
    assert model.fit(X[200:]).log_likelihood_ == pytest.approx(-288.509271, abs=0.05)


def test_a_repaired_model_opens_and_names_its_stray_row():
    model = mf.load(FIXTURES / "repaired.json")
    assert model.score_samples(np.r_[X, [[-999, -999]]]).sum() == pytest.approx(model.log_likelihood_)
    assert "Row 272 lies apart" in model.summary()
