import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.sweep.grid import make_grid, parse_axis


@pytest.mark.parametrize(
    ("listed", "values"),
    [
        ("paper, steady", ("paper", "steady")),
        ("1,2.5,true,4h", (1, 2.5, True, "4h")),
        ("[5,22],[10, 30],7", ([5, 22], [10, 30], 7)),
        ('"a,b",\'c,]\',"d\\",e"', ("a,b", "c,]", 'd",e')),
        ("{a=1,b=[2,3]},{a=2}", ({"a": 1, "b": [2, 3]}, {"a": 2})),
        ("o'hare.csv,C:\\data\\x.csv", ("o'hare.csv", "C:\\data\\x.csv")),
    ],
)
def test_values_are_cut_at_commas_outside_brackets_and_quotes(listed, values):
    assert parse_axis(f"key={listed}").values == values


@given(st.lists(st.lists(st.text(",[]{}'\"\\ a=#")), min_size=1, unique_by=str))
def test_any_lists_of_quoted_text_come_back_whole(values):
    assert list(parse_axis("key=" + ",".join(map(json.dumps, values))).values) == values


def test_numbers_and_durations_lie_on_a_line_and_names_do_not():
    assert parse_axis("key=4,0.5").positions == [4, 0.5]
    assert parse_axis("key=1h,90s").positions == [3_600_000, 90_000]
    assert parse_axis("key=fair,4").positions is None
    assert parse_axis("key=true,false").positions is None


def test_the_last_key_changes_fastest():
    grid = make_grid(["a=x,y", "b=1,2,3"], 1)
    assert [grid.describe(n) for n in (0, 1, 3)] == ["a=x, b=1", "a=x, b=2", "a=y, b=1"]
    assert grid.lines_along(grid.axes[0]) == {"b=1": [0, 3], "b=2": [1, 4], "b=3": [2, 5]}
