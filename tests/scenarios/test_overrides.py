"""An absurd key or value gets one short message, from the command line, from Python and in a file."""

from functools import reduce

import pytest
from typer.testing import CliRunner

from emulator.cli.app import app
from scenarios.errors import InputError
from scenarios.loader import load_scenario

ENDLESS = []
ENDLESS.append(ENDLESS)
ASSIGNMENTS = {
    "lists": ("duration=" + "[" * 3000 + "]" * 3000, "nested more than 20 levels"),
    "lists that still parse": ("duration=" + "[" * 200 + "]" * 200, "nested more than 20 levels"),
    "tables": ("site=" + "{a=" * 3000 + "1" + "}" * 3000, "nested more than 20 levels"),
    "dotted table": ("site={" + "a." * 3000 + "a=1}", "nested more than 20 levels"),
    "digits": ("site.limit_kw=" + "9" * 5000, "more than 100 digits"),
    "hexadecimal": ("site.limit_kw=0x" + "f" * 5000, "more than 100 digits"),
    "text": ("duration=" + "x" * 100_001, "more than 100,000 characters"),
    "key": ("a." * 3000 + "a=1", "more than 200 characters"),
}


@pytest.mark.parametrize("case", ASSIGNMENTS)
@pytest.mark.parametrize(("command", "flag"), [("run", "--set"), ("sweep", "--vary")])
def test_an_absurd_flag_gets_one_short_message(command, flag, case):
    assignment, cause = ASSIGNMENTS[case]
    done = CliRunner().invoke(app, [command, "bench", flag, assignment], catch_exceptions=False)
    assert done.exit_code == 2
    assert done.stderr.startswith(f"Error: {flag} {assignment[:4]}")
    assert cause in done.stderr and len(done.stderr) < 120


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"duration": reduce(lambda inner, _: [inner], range(3000), [])}, "nested more than 20 levels"),
        ({"duration": ENDLESS}, "nested more than 20 levels"),
        ({"carbon.hourly": range(10**30)}, "more than 1,000,000 entries"),
        ({"seed": 10**5000}, "more than 100 digits"),
        ({1: 2}, "a key must be text"),
    ],
)
def test_an_absurd_value_from_python_is_bad_input(changes, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("bench", changes)


def test_an_absurd_value_in_a_file_is_bad_input(tmp_path):
    (tmp_path / "deep.toml").write_text("duration." + "a." * 1500 + "a = 1")
    with pytest.raises(InputError, match=r"deep\.toml: duration: the value is nested"):
        load_scenario(tmp_path / "deep.toml")
