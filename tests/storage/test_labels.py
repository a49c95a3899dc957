"""Labels of every type, and arguments by name, come back from a file."""

import datetime
import enum
import uuid
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mixframe as mf
from tests.cases import brief

FRAME = mf.datasets.load_faithful().to_frame()
IS_LONG = (FRAME["eruptions"] > 3).to_numpy(int)
FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-3"
STEPS = pd.Series({"waiting": 5.0, "eruptions": 0.01})
PAIRS = {
    "numbers cut": pd.cut([0.1, 0.9], 2),
    "times cut": pd.interval_range(pd.Timestamp("2020-03-01", tz="Europe/Paris"), periods=2, freq="30D"),
    "durations cut": pd.interval_range(pd.Timedelta(0), periods=2, closed="both"),
    "periods": pd.period_range("2020Q4", periods=2, freq="Q-MAR"),
    "nanosecond times": pd.to_datetime([1, 2], utc=True),
    "nanosecond durations": list(pd.to_timedelta([1, -2])),
    "durations": [datetime.timedelta(-1, 5, 7), datetime.timedelta(3)],
    "times": [datetime.time(9), datetime.time(17, 30)],
    "fractions": [Fraction(1, 3), Fraction(2, 3)],
    "uuids": [uuid.UUID(int=1), uuid.UUID(int=2)],
    "enums": list(enum.StrEnum("Length", "short long")),
}


def classifier(y):
    return mf.MixtureClassifier(n_init=1, random_state=0).fit(FRAME, y)


@pytest.mark.parametrize("kind", PAIRS)
def test_labels_come_back_equal(kind, tmp_path):
    y = np.fromiter(PAIRS[kind], object)[IS_LONG]
    model = classifier(y)
    mf.save(model, tmp_path / "model.json")
    loaded = mf.load(tmp_path / "model.json")
    assert list(loaded.classes_) == list(model.classes_)
    assert loaded.score(FRAME, y) == model.score(FRAME, y) > 0.95


@pytest.mark.parametrize("rows", [FRAME, FRAME.to_numpy()], ids=["by name", "by position"])
def test_a_series_of_steps_is_matched_as_before(rows, tmp_path):
    model = brief(resolution=STEPS, max_iter=2).fit(rows)
    mf.save(model, tmp_path / "model.json")
    assert mf.load(tmp_path / "model.json").fit(rows).mixture_ == model.mixture_


def test_the_fixtures_open_whole():
    """Both were fitted to Old Faithful. Never write them again."""
    assert mf.load(FIXTURES / "series-resolution.json").resolution.equals(STEPS)
    labels = [next(iter(pair)) for pair in PAIRS.values()]
    assert set(mf.load(FIXTURES / "labels.json").classes_) == set(labels)
