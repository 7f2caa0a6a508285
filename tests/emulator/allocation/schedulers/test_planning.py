from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.allocation.schedulers import make_scheduler, plan
from emulator.core.errors import RunError
from scenarios.errors import InputError
from tests.emulator.allocation.schedulers.views import assert_safe, random_view, view_of


class Answers:
    def __init__(self, answer, recheck_ms=None):
        self.answer, self.wanted_ms = answer, recheck_ms

    def schedule(self, view):
        self.recheck_ms = self.wanted_ms
        return self.answer


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.data())
def test_whatever_a_users_class_asks_for_is_made_safe_and_never_raised(seed, data):
    view = random_view(seed)
    current = st.floats(-5, 50) | st.sampled_from([np.inf, -np.inf, 1e308])
    asked_a = data.draw(st.lists(current, min_size=len(view), max_size=len(view)))
    amps = plan(Answers(asked_a), view)
    assert_safe(view, amps)
    assert (amps <= np.maximum(asked_a, 0) + 1e-6).all()


def test_too_much_is_scaled_back_only_under_the_limit_that_it_exceeds():
    view = view_of(3, [24], [[1, 1, 0]])
    assert plan(Answers([32, 16, 20]), view).tolist() == [16, 8, 20]


def test_scaling_back_pauses_some_cars_rather_than_all():
    assert plan(Answers([32, 32, 32]), view_of(3, [15])).tolist() == [15, 0, 0]


def test_a_class_that_writes_to_its_view_cannot_widen_the_limits():
    class Scribbles:
        def schedule(self, view):
            view.room[:] = 1000
            return view.max_a

    assert plan(Scribbles(), view_of(2, [20])).tolist() == [10, 10]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([6], r"each of the 2 cars, but returned the shape \(1,\)"),
        (None, "returned a NoneType"),
        ({0: 6, 1: 6}, "returned a dict"),
        ([6, np.nan], "NaN for car 1"),
    ],
)
def test_a_malformed_answer_names_the_class_and_the_fault(answer, message):
    with pytest.raises(RunError, match=f"Answers .*{message}"):
        plan(Answers(answer), view_of(2))


@pytest.mark.parametrize(("asked_ms", "kept_ms"), [(1000.5, 1001), (0, None), (np.nan, None), (np.inf, None)])
def test_a_recheck_is_kept_only_if_it_lies_ahead(asked_ms, kept_ms):
    scheduler = Answers([6], asked_ms)
    plan(scheduler, view_of(1))
    assert scheduler.recheck_ms == kept_ms


def test_an_exception_names_the_class_and_the_line_of_the_users_file(tmp_path):
    (tmp_path / "breaks.py").write_text(
        "import numpy\nclass Breaks:\n    def schedule(self, view):\n        return numpy.max([])\n"
    )
    with pytest.raises(RunError, match=r"Breaks failed: .*breaks\.py, line 4: ValueError"):
        plan(make_scheduler("breaks:Breaks", tmp_path), view_of(1))


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'low-carbon'"):
        make_scheduler("low_carbon", Path())


@pytest.mark.parametrize(
    ("module", "body", "message"),
    [
        ("idle", "pass", "has no method schedule"),
        ("needy", "def __init__(self, size): pass\n    def schedule(self, view): pass", "without arguments"),
    ],
)
def test_a_class_that_cannot_be_a_scheduler_is_refused_before_the_run(tmp_path, module, body, message):
    (tmp_path / f"{module}.py").write_text(f"class Mine:\n    {body}\n")
    with pytest.raises(InputError, match=message):
        make_scheduler(f"{module}:Mine", tmp_path)
