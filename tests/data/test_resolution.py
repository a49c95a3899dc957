import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import mixframe as mf
from mixframe.numerics.constrained import constrain
from mixframe.numerics.structures import STRUCTURES, is_diagonal
from tests.cases import banknotes, blobs, brief, each_name, unguarded_gains
from tests.components.test_structures import assert_structure

RNG = np.random.default_rng(0)
SMOOTH = RNG.normal(size=400)
RATINGS = RNG.integers(1, 6, 400).astype(float)
CLIPPED = np.clip(SMOOTH, -0.5, 0.5)


def step_of(values, weights=None):
    return mf.EM(np.c_[values], weights).data.floor.resolution[0]


def least_gap(values):
    return np.diff(np.unique(values)).min()


@pytest.mark.parametrize(
    ("values", "step"),
    [
        (RATINGS, 1),
        ((RATINGS - RATINGS.mean()) / RATINGS.std(), 1 / RATINGS.std()),
        (np.r_[RATINGS, 2.71, 2.7101, 3.3], 1),
        ((RATINGS / 10 + SMOOTH) - SMOOTH, 0.1),
        (SMOOTH.round(1) + 1e8, 0.1),
        (SMOOTH, least_gap(SMOOTH)),
        (np.r_[np.zeros(600), SMOOTH], least_gap(np.r_[0, SMOOTH])),
        (CLIPPED, least_gap(CLIPPED)),
        (np.tile(SMOOTH.round(1), 200), 0.1),
    ],
    ids=["ratings", "standardised", "imputed", "float error", "offset", "smooth", "zeros", "clipped", "large"],
)
def test_the_step_of_a_column(values, step):
    assert step_of(values) == pytest.approx(step, rel=1e-6)


@given(seed=st.integers(0, 2**32), decimals=st.integers(0, 3))
def test_a_weight_of_two_is_the_row_twice(seed, decimals):
    rng = np.random.default_rng(seed)
    values, counts = rng.normal(0, 3, 50).round(decimals), rng.integers(0, 4, 50)
    assert step_of(values, counts) == step_of(np.repeat(values, counts))


@each_name
def test_a_given_resolution_is_a_floor_that_leaves_wider_components_alone(family):
    X, labels = blobs()
    X[labels == 1, 1] = 9
    frame = pd.DataFrame(X, columns=["a", "b"])
    fine, coarse = (brief(family, init=labels, resolution=r).fit(frame) for r in ([0.01, 0.01], {"b": 0.1}))
    assert not coarse.degenerate_
    gains = fine.score_samples(X) - coarse.score_samples(X)
    assert_allclose(gains[labels == 0], 0, atol=1e-6)
    assert gains[labels == 1].mean() == pytest.approx(np.log(10), abs=0.3)


def test_a_density_on_the_floor_gives_its_cell_probability_one():
    model = mf.MixtureModel(init=RATINGS == 5, resolution=0.5).fit(np.c_[np.where(RATINGS == 5, 50, RATINGS)])
    assert np.exp(model.components_[1].log_density([[50]])) * 0.5 == pytest.approx(1)


@pytest.mark.parametrize(
    ("resolution", "cause"),
    [(-1, "not negative"), ("fine", "got 'fine'"), ([1, 2, 3], "each of the 2 columns"), ({"c": 1}, "column 'c'")],
)
def test_a_bad_resolution_is_named(resolution, cause):
    with pytest.raises(ValueError, match=cause):
        brief(resolution=resolution).fit(blobs()[0])


@pytest.mark.parametrize("structure", STRUCTURES)
def test_every_structure_obeys_the_floor_and_never_loses_likelihood(structure):
    X, seen = (banknotes()[0][:, 2:] * [1, 3, 1, 1]).round(), []
    X[:100, 0] = -1
    family = mf.Family("gaussian", structure=structure)
    model = mf.MixtureModel(family, init=np.arange(200) < 100, callback=seen.append).fit(X)
    assert model.converged_
    assert unguarded_gains(mf.EM(X).initialize(family, init=np.arange(200) % 150 < 80), X).min() > -1e-8
    least = [np.linalg.eigvalsh(c.covariance)[0] * 2 * np.pi for state in seen for c in state.mixture.components]
    assert min(least) > 1 - 1e-6
    assert_structure(model.components_, structure)


@pytest.mark.parametrize("structure", ["VVV", "EEE", "VEI", "EVI"])
def test_the_floored_update_is_near_the_constrained_maximum(structure):
    scatters, shares, least = np.array([[[0.0, 2.0], [0.3, 0.7]]]), np.array([[0.4, 0.6]]), np.array([0.2, 0.1])

    def variances(x):
        volumes = x[[0, 0]] if structure[0] == "E" else x[:2]
        shapes = x[[2, 2]] if structure[1] == "E" else x[2:]
        return np.exp(volumes[:, None] + np.outer(shapes, [1, -1]))

    def cost(v):
        return shares[0] @ (np.log(v) + scatters[0] / v).sum(axis=1)

    bound = {"type": "ineq", "fun": lambda x: (variances(x) - least).ravel()}
    best = optimize.minimize(lambda x: cost(variances(x)), np.zeros(4), constraints=bound).fun
    given = scatters if is_diagonal(structure) else scatters[..., None] * np.eye(2)
    result = constrain(structure, given, shares, given + given.max(), least, False)[0]
    reached = cost(result if is_diagonal(structure) else result.diagonal(0, 1, 2))
    assert best - 1e-5 < reached < best + (1e-5 if structure in ("VVV", "EEE") else 0.01)


def test_the_floor_says_whether_a_matrix_rests_on_it():
    floor = mf.EM(np.column_stack([RATINGS, SMOOTH])).data.floor
    lifted = floor.lift(np.diag([1e-6, 1.0]))
    assert_allclose(lifted, np.diag([1 / (2 * np.pi), 1]))
    assert floor.touches(lifted)
    assert not floor.touches(np.eye(2))
