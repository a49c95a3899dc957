"""A finite row, however far out, has a low log-density and never NaN, which an anomaly test would let pass."""

import numpy as np
import pytest

import mixframe as mf
from mixframe.family import CONTINUOUS
from tests.cases import blobs, brief

MOST = np.finfo(float).max
FAR = np.array([[s * size, t * size, 1] for size in (1e100, 1e154, 1e200, MOST) for s in (1, -1) for t in (1, 0, -1)])
OTHER_FORMS = [mf.Family("skew-t", structure="VVI"), mf.Family("mssal", axes="columns")]


@pytest.mark.parametrize("family", [*CONTINUOUS, *OTHER_FORMS], ids=str)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_far_rows_score_low_and_spare_the_others(family):
    X, labels = blobs(60, 3)
    model = brief(family, init=labels, max_iter=3).fit(X)
    for gaps in ([0, 0, 0], [0, 0, np.nan], [0, np.nan, np.nan]):
        rows = np.vstack([X, FAR]) + gaps
        for score in (model.score_samples, model.components_[0].log_density):
            near, far = np.split(score(rows), [len(X)])
            assert (far < near.min()).all()
            assert near == pytest.approx(score(X + gaps))
