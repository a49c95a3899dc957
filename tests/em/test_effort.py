"""The search spends by the cost of a pass and by the signs of a second maximum."""

import numpy as np
import pytest

import mixframe as mf
from examples.spherical_gaussian import Spherical
from mixframe.comparison import grid
from mixframe.em.search.settings import SETTINGS
from mixframe.protocol.base import workload_of
from tests.cases import banknotes, blobs


def test_one_smooth_component_gets_only_a_probe():
    X = np.random.default_rng(0).standard_t(5, (300, 4))
    assert mf.MixtureModel("t", random_state=0).fit(X)._best.n_tried == 1 + SETTINGS.moves_per_round[0]
    assert (
        mf.MixtureModel("t", search=mf.Evolution(2), random_state=0).fit(X)._best.n_tried
        > 1 + SETTINGS.moves_per_round[0]
    )


def test_the_probe_grows_with_the_components():
    model = mf.MixtureModel("gaussian", 2, init="kmeans", search=mf.Evolution(), random_state=0).fit(blobs()[0])
    assert model._best.n_tried >= 10 + 2 * SETTINGS.moves_per_round[0]
    assert model._best.n_tried < 10 + SETTINGS.moves_per_round[1]


def test_a_dear_family_gets_fewer_moves():
    class Dear(mf.Gaussian):
        _relative_cost = 10.0

    X = banknotes()[0]
    cheap, dear = (mf.MixtureModel(f, 3, random_state=0).fit(X)._best.n_tried - 10 for f in (mf.Gaussian, Dear))
    assert 0 < 3 * dear < cheap
    assert workload_of(Spherical, {}).cost > workload_of(mf.Gaussian, {}).cost


@pytest.mark.filterwarnings("ignore::mixframe.FitWarning")
def test_a_fit_far_behind_stops_early_unless_the_rule_is_the_users_own():
    X = blobs(600, gap=12)[0]
    default, own = (
        mf.compare(X, "gaussian", [2, 7], convergence=rule, random_state=0)["gaussian", 7]
        for rule in ("aitken", mf.Aitken(1e-3))
    )
    assert default.n_iter_ < own.n_iter_
    assert default.log_likelihood_ == pytest.approx(own.log_likelihood_, abs=5)


class Bar:
    def __init__(self, total, *_):
        self.total, self.steps = total, []
        self.update = self.steps.append

    def __enter__(self):
        return self

    def __exit__(self, *_):
        return False


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("prior", [None, "auto"])
def test_the_progress_adds_up_and_waits_for_the_dear_fit(prior, monkeypatch):
    bars = []
    monkeypatch.setattr(grid, "progress_bar", lambda *arguments: bars.append(Bar(*arguments)) or bars[-1])
    X = blobs(120, 3)[0]
    X[::3, :2] = np.nan
    mf.compare(X, ["gaussian", "mssal"], 2, n_init=2, max_iter=5, prior=prior, random_state=0)
    assert sum(bars[0].steps) == pytest.approx(bars[0].total)
    # The last steps are those of MSSAL on all rows, which integrates the gaps out.
    assert sum(bars[0].steps[-6:]) > 0.6 * bars[0].total
