from itertools import islice

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixframe as mf
from examples.spherical_gaussian import Spherical
from tests.cases import banknotes, blobs, brief, each_family, two_of


def likelihoods(em, start, count):
    return [state.log_likelihood for state in islice(em.steps(start), count)]


@each_family
def test_it_is_the_loop_of_the_estimator_and_each_iterate_is_likelier(family):
    X = banknotes()[0]
    em = mf.EM(X)
    states = list(islice(em.steps(em.initialize(family, 2, random_state=3)), 60))
    model = brief(family, init="kmeans", n_init=1, max_iter=60, random_state=3).fit(X)
    assert [state.log_likelihood for state in states] == model.trace_.tolist()
    assert [state.iteration for state in states] == list(range(1, 61))
    recomputed = [state.mixture.log_density(X).sum() for state in states]
    assert_allclose(recomputed, model.trace_, rtol=1e-10)
    assert np.diff(recomputed).min() > -1e-8


def test_weights_memory_maps_and_dask_arrays(tmp_path):
    X, counts = blobs(gap=2)[0], np.arange(200) % 3
    np.save(tmp_path / "rows.npy", X)
    plain = mf.EM(np.repeat(X, counts, axis=0))
    expected = likelihoods(plain, plain.initialize("mssal", 2, random_state=0), 4)
    for form in (X, np.load(tmp_path / "rows.npy", mmap_mode="r"), da.from_array(X, chunks=(70, 2))):
        em = mf.EM(form, counts, n_jobs=2)
        assert em.data.total_weight == counts.sum()
        assert_allclose(likelihoods(em, em.initialize("mssal", 2, random_state=0), 4), expected, rtol=1e-10)


def test_a_mixture_built_by_hand_keeps_its_options_and_gets_a_floor():
    X, labels = blobs()
    X[labels == 1] = 9
    parts = [mf.SAL([at, at], np.eye(2), [0, 0], structure="VII") for at in (0, 9)]
    *_, last = islice(mf.EM(X).steps(mf.Mixture([0.5, 0.5], parts)), 40)
    assert np.isfinite(last.log_likelihood)
    assert [(c.structure, c.smoothing) for c in last.mixture.components] == [("VII", pytest.approx(0.001))] * 2


def test_known_components_and_fixed_weights_stay():
    start = mf.Mixture([0.3, 0.7], two_of("gaussian").components, known=[0], fixed_weights=True)
    *_, last = islice(mf.EM(blobs()[0]).steps(start), 60)
    assert last.mixture.components[0] == start.components[0]
    assert (last.mixture.weights.tolist(), last.mixture.n_parameters) == ([0.3, 0.7], 5)
    assert_allclose(last.mixture.components[1].mean, 9, atol=0.3)


def test_errors():
    class Faulty(Spherical):
        def m_step(self, stats):
            return Faulty(self.mean + 1, self.variance)

    em = mf.EM(blobs()[0])
    with pytest.raises(TypeError, match="must be a Mixture"):
        em.steps("gaussian")
    with pytest.raises(ValueError, match="on 1 columns, but X has 2"):
        em.steps(two_of("t").marginal([0]))
    with pytest.raises(ValueError, match="only 200 rows"):
        em.initialize("t", 201)
    with pytest.raises(ValueError, match="Every M-step lowered"):
        list(islice(em.steps(em.initialize(Faulty)), 5))
