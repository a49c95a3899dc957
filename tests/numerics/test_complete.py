"""The quick ways to measure rows, against plain linear algebra on each component."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from mixframe.numerics.complete import Centred, Expanded, measure
from mixframe.numerics.geometry import Ellipsoids, Latent
from mixframe.numerics.matrices import product
from mixframe.numerics.softmax import node_shares, normalize


def scene(seed, p, n, narrowness=0.0):
    """Two mixtures of three components, of which one is narrow, and rows from the first mixture."""
    rng = np.random.default_rng(seed)
    location, factors = rng.normal(5, 3, (2, 3, p)), rng.normal(size=(2, 3, p, 3 * p))
    factors[0, 1] *= 10**-narrowness
    columns = np.hstack([location[0, g, :, None] + factors[0, g] @ rng.normal(size=(3 * p, n)) for g in range(3)])
    return Ellipsoids(location, factors @ factors.mT, factors[..., 0]), columns


def assert_right(geometry, ellipsoids, columns, t, tu):
    y = columns - ellipsoids.location[..., None]
    pulls = np.linalg.solve(ellipsoids.scale, y)
    assert_allclose(geometry.distances, (y * pulls).sum(axis=2), rtol=1e-9, atol=1e-9)
    projections = np.einsum("mgi,mgin->mgn", ellipsoids.skewness, pulls)
    assert_allclose(geometry.projections, projections, rtol=1e-7, atol=1e-9)
    first, skew = (np.einsum("mgin,mgn->mgi", y, weights) for weights in (t, tu))
    expected = t.sum(axis=-1), first, (y * t[:, :, None]) @ y.mT, skew
    for ours, theirs in zip(geometry.sums(t, Latent(t, tu)), expected, strict=True):
        for part in np.ndindex(2, 3):
            assert_allclose(ours[part], theirs[part], atol=1e-9 * np.abs(theirs[part]).max())
    normal = stats.multivariate_normal(ellipsoids.location[0, 1], ellipsoids.scale[0, 1])
    assert_allclose(geometry.log_normal()[0, 1], normal.logpdf(columns.T), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("way", [Centred, Expanded])
@given(seed=st.integers(0, 2**32), p=st.sampled_from([1, 3, 8, 9, 21, 70]))
def test_every_way_gives_the_same_geometry(way, seed, p):
    ellipsoids, columns = scene(seed, p, 10)
    assert_right(way(ellipsoids, columns), ellipsoids, columns, *np.random.default_rng(seed).random((2, 2, 3, 30)))


@pytest.mark.parametrize("p", [4, 20])
@pytest.mark.parametrize("narrowness", [0, 1, 3, 7])
def test_a_large_block_does_not_cancel_for_a_narrow_far_component(p, narrowness):
    ellipsoids, columns = scene(0, p, 700, narrowness)
    own = np.broadcast_to(np.repeat(np.eye(3), 700, axis=1), (2, 3, 2100))
    geometry = measure(ellipsoids, columns)
    assert isinstance(geometry, Expanded if p == 4 else Centred)
    assert_right(geometry, ellipsoids, columns, own, own / 2)


@pytest.mark.parametrize("n", [5, 3000])
@pytest.mark.parametrize(("left", "right"), [((), ()), ((1, 1), ()), ((2, 3), ()), ((2, 3), (2, 3)), ((2, 3), (2, 1))])
def test_product_is_the_matrix_product(n, left, right):
    rng = np.random.default_rng(0)
    a, b = rng.random((*left, 4, n)), rng.random((*right, n, 2))
    assert_allclose(product(a, b), np.einsum("...ij,...jk->...ik", a, b), strict=True)


@pytest.mark.parametrize("spread", [0, 1, 60, 2000])
@given(seed=st.integers(0, 2**32), n=st.sampled_from([1, 50]), size=st.sampled_from([1, 2, 5]))
def test_shares_and_log_densities_agree_with_scipy(seed, n, size, spread):
    joint, weights = np.random.default_rng(seed).normal(-3, spread, (2, size, n)), np.full((2, size), 1 / size)
    shares = joint.copy()
    assert_allclose(normalize(shares, weights), special.logsumexp(joint, axis=1), atol=1e-14)
    assert_allclose(shares, special.softmax(joint, axis=1), rtol=1e-12, atol=1e-215)
    assert not shares[joint < joint.max(axis=1, keepdims=True) - 500].any()
    assert_allclose(node_shares(joint.mT.copy()), shares.mT, rtol=1e-12)


@pytest.mark.parametrize(
    ("terms", "total", "expected"),
    [
        ([-np.inf, 0, 0], np.log(2), [0, 0.5, 0.5]),
        ([np.inf, 900, np.inf], np.inf, [0.5, 0, 0.5]),
        ([-np.inf] * 3, -np.inf, [0.2, 0.3, 0.5]),
        ([np.nan, 0, 1], np.nan, [0.2, 0.3, 0.5]),
    ],
)
def test_a_row_with_extreme_terms_is_shared_out_and_spares_the_others(terms, total, expected):
    joint = np.array([terms, np.log([1, 2, 5])]).T.copy()
    assert_allclose(normalize(joint, np.array([0.2, 0.3, 0.5])), [total, np.log(8)])
    assert_allclose(joint.T, [expected, [1 / 8, 2 / 8, 5 / 8]])
