from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.emulator.allocation.schedulers.views import planned, random_view


@pytest.mark.parametrize("name", ["fair", "llf"])
@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_one_limit_gives_the_same_plan_as_that_limit_twice(name, seed):
    view = random_view(seed)
    once, twice = (
        replace(view, weights=view.weights[-1:].repeat(n, 0), room=view.room[-1:].repeat(n)) for n in (1, 2)
    )
    assert planned(name, once) == planned(name, twice)
