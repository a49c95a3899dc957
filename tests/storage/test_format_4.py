import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import mixframe as mf
from tests.storage.fixture_table import table

FIXTURES = Path(__file__).parents[1] / "fixtures"
EXPECTED = json.loads((FIXTURES / "format-4-probabilities.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_the_fixtures_open_whole(name):
    """Never write them again."""
    model = mf.load(FIXTURES / "format-4" / f"{name}.json")
    assert_allclose(model.predict_proba(table())[:8, 0], EXPECTED[name], rtol=1e-7, atol=1e-12)
    assert "weight" in model.summary()


def test_they_keep_types_and_terms():
    drawn = mf.load(FIXTURES / "format-4" / "ratings.json").sample(5)[0]
    assert drawn.dtypes.equals(table()[drawn.columns].dtypes)
    terms = mf.load(FIXTURES / "format-4" / "regression.json").coefficients().term
    assert set(terms) == {"intercept", "x", "sex = male"}
