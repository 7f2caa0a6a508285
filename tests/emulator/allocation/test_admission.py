import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from emulator.allocation.admission import admit


@given(st.data(), st.integers(1, 2), st.integers(1, 20), st.booleans())
def test_grants_fit_the_ports_and_serve_as_many_cars_as_can_be(data, levels, cars, ranked):
    requests = data.draw(arrays(bool, (levels, cars), elements=st.booleans(), fill=st.nothing()))
    ports = data.draw(arrays(np.int64, levels, elements=st.integers(0, 8)))
    rng = np.random.default_rng(cars)
    grants = admit(requests, ports, rng, rng.integers(0, 3, cars) if ranked else None)
    assert not (grants & ~requests).any()
    assert (grants.sum(axis=1) <= ports).all()
    assert grants.sum(axis=0).max() <= 1
    assert not (requests & ~grants.any(axis=0))[grants.sum(axis=1) < ports].any()
    port_suits_car = csr_array(np.repeat(requests, ports, axis=0))
    assert grants.sum() == (maximum_bipartite_matching(port_suits_car) >= 0).sum()


def test_lots_give_like_requests_like_chances():
    requests = np.array([[1, 1, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1]], dtype=bool)
    rng = np.random.default_rng(1)
    chances = np.mean([admit(requests, np.array([1, 1]), rng).any(axis=0) for _ in range(2000)], axis=0)
    assert chances == pytest.approx([0.25] * 4 + [0.5] * 2, abs=0.035)


def test_cars_that_take_any_port_get_each_level_in_proportion_whatever_their_rank():
    rng, requests = np.random.default_rng(1), np.ones((2, 5), dtype=bool)
    chances = np.mean([admit(requests, np.array([1, 3]), rng, np.arange(5)) for _ in range(2000)], axis=0)
    assert chances == pytest.approx(np.array([[0.25] * 4 + [0], [0.75] * 4 + [0]]), abs=0.035)
