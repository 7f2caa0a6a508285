"""The examples of docs/python-api.md and docs/stepping.md, as a user would run them."""

import asyncio
import re
import subprocess
import sys
from pathlib import Path

import pytest

import chargeloop

MANUAL = Path(__file__).parents[3] / "docs" / "python-api.md"


def examples_in(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


FIXTURE, SERVE, SITE, RUN, *OTHERS = examples_in(MANUAL)

LIGHT = """
import sys

def test_light(request):
    assert request.config.pluginmanager.has_plugin("chargeloop")
    assert not {"numpy", "pydantic", "pymodbus", "simpy", "fastapi"} & set(sys.modules)
"""


def pytest_on(source, folder):
    (folder / "test_example.py").write_text(source, encoding="utf-8")
    done = subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=folder, capture_output=True, text=True)
    return done.stdout + done.stderr


@pytest.mark.slow
def test_the_fixture_example_passes_in_a_project_of_its_own(tmp_path):
    assert "1 passed" in (said := pytest_on(FIXTURE, tmp_path)), said


def test_the_plug_in_imports_nothing_heavy_until_it_is_used(tmp_path):
    assert "1 passed" in (said := pytest_on(LIGHT, tmp_path)), said


def test_the_serve_example_charges_its_car(capsys):
    names = {}
    exec(SERVE, names)
    assert names["station"].port(2).energy_kwh == pytest.approx(5)
    assert "unknown" in capsys.readouterr().out


def test_the_site_example_prints_what_its_comments_say(capsys):
    exec(SITE, {})
    assert capsys.readouterr().out.splitlines() == re.findall("# (.+)", SITE)


def test_the_run_example_works_inside_a_running_event_loop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}

    async def notebook_cell():
        exec(RUN, names)

    asyncio.run(notebook_cell())
    sessions = chargeloop.open_run("week").table("sessions")
    assert sessions.co2_kg.sum() == pytest.approx(names["results"].summary["co2_kg"])
    assert len(sessions) > 100
    with pytest.raises(chargeloop.InputError):
        chargeloop.open_run("nowhere")


@pytest.mark.slow
@pytest.mark.parametrize("example", OTHERS + examples_in(MANUAL.with_name("stepping.md")), ids=lambda _: "")
def test_the_other_examples_run(example, tmp_path):
    done = subprocess.run([sys.executable, "-c", example], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
