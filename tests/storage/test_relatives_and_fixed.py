"""Files with the contaminated and hyperbolic relatives, and with fixed parameters. Never write them again."""

from pathlib import Path

import pytest

import mixframe as mf

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-3"
X = mf.datasets.load_faithful().data


def test_the_relatives_open_whole():
    mixture = mf.load(FIXTURES / "relatives.json")
    kinds = [mf.ContaminatedGaussian, mf.MultipleScaledContaminated, mf.MultipleScaledGH]
    assert [type(component) for component in mixture.components] == kinds
    assert mixture.log_density(X).sum() == pytest.approx(-1116.684365, abs=1e-5)


def test_fixed_parameters_open_whole():
    model = mf.load(FIXTURES / "fixed-parameters.json")
    assert model.family[0] == mf.Family("gaussian", mean=[2, 55])
    assert model.mixture_.n_parameters == 2 + 3 + 5 + 2
    assert model.score_samples(X).sum() == pytest.approx(model.log_likelihood_)
