"""The stacked sums of MSSAL's scoring solver, against their definitions for one component at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixframe as mf
from mixframe.basics.fields import replace
from mixframe.protocol.stack import stack_of


def random_mssal(rng, p, axes, softens):
    rotation = np.eye(p) if axes == "columns" else stats.ortho_group.rvs(p, random_state=rng)
    component = mf.MSSAL(rng.normal(size=p), rotation, rng.uniform(0.5, 2, p), rng.normal(size=p), axes=axes)
    return replace(component, _softens=softens)


# One part; parts of several mixtures; parts of one mixture; and one component at a time.
@pytest.mark.parametrize("n", [20, 3000, 9000, 17_000])
@pytest.mark.parametrize("softens", [True, False])
@pytest.mark.parametrize("axes", ["free", "columns"])
def test_a_stack_gives_each_component_its_own_density_and_sums(axes, softens, n):
    rng, p = np.random.default_rng(0), 4
    mixtures = [[random_mssal(rng, p, axes, softens) for _ in range(5)] for _ in range(3)]
    X, weights = np.asfortranarray(rng.normal(size=(n, p))), rng.random((3, 5, n))
    log_density, summarize = stack_of(mixtures).evaluate(X)
    sums = summarize(weights)
    for m, g in np.ndindex(3, 5):
        c, w = mixtures[m][g], weights[m, g]
        y, gamma = (X - c.location) @ c.rotation, np.sqrt(c.skewness**2 + 2 * c.scales)
        kappa, scale = np.sqrt((gamma - c.skewness) / (gamma + c.skewness)), np.sqrt(c.scales / 2)
        assert_allclose(log_density[m, g], stats.laplace_asymmetric.logpdf(y, kappa, scale=scale).sum(axis=1))

        u = y / (0.2 * scale)
        functions = np.array([u > 0, u.clip(-1, 1), np.abs(u).clip(0, 1)][: 3 if softens else 1], dtype=float)
        crossed = np.einsum("n,nk,fnj->kfj", w, u, functions)
        if axes == "columns":
            crossed = crossed.diagonal(0, 0, 2)[None]
        assert_allclose(sums.signs[m, g], np.concatenate([(w @ functions)[None], crossed]), atol=1e-8)
        assert_allclose([sums.first[m, g], sums.second[m, g]], [w @ u, w @ u**2], atol=1e-8)


def test_the_floor_of_a_coarse_column_holds_beside_a_fine_one():
    rng = np.random.default_rng(0)
    X = np.c_[rng.laplace(size=200), 1 + (rng.random(200) < 0.1)]
    start = mf.Mixture([1], [mf.MSSAL([0, 1], np.eye(2), [2, 2], [0, 0], axes="columns")])
    family = mf.Family("mssal", axes="columns")
    (c,) = mf.MixtureModel(family, init=start, resolution=[1e-6, 1], convergence=None, max_iter=20).fit(X).components_
    assert_allclose(np.sqrt(c.skewness**2 + 2 * c.scales)[1], 1)
