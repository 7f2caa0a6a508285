"""Runs the shell examples of every page, in order, as a reader would, but on free TCP ports."""

import os
import re
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from chargeloop import run
from tests.emulator.engine.harness import scenario_file, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the examples are for a POSIX shell")

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
ENVIRONMENT = {
    **os.environ,
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "NO_PROXY": "*",
}
# A guide must work in an empty folder.
GUIDES = ("study.md", "sizing.md", "check.md", "connect.md", "year-report.md")
# Setting up and benchmarking are for `.ci/run`, and are too slow to repeat here.
LEFT_TO_CI = ("make ", "python3 -m venv", ". .venv", "pip install", "pytest", "python -m benchmarks")


def commands_of(text):
    lines = [line for block in re.findall(r"```sh\n(.*?)```", text, re.DOTALL) for line in block.splitlines()]
    return [line for line in lines if line.strip() and not line.startswith(("#", *LEFT_TO_CI))]


def free_port():
    with closing(socket.create_server(("127.0.0.1", 0))) as listener:
        return listener.getsockname()[1]


def bring_own_files(folder, page):
    """What a page takes its reader to have."""
    (folder / "sessions.csv").write_text(
        "Card;Start;End;Energy (kWh)\nA1;05.01.2026 08:00;05.01.2026 09:00;7,5\n"
    )
    (folder / "grid.csv").write_text("time,g/kWh\n2026-01-05T06:00Z,200\n2026-01-05T08:00Z,300\n")
    (folder / "log.csv").write_text(
        "Day,From,End,Box,Socket,kWh\n2026-01-05,08:00,2026-01-05 09:00,A,1,7.5\n"
    )
    scenario_file(folder, "my-site", duration="1d", ports=[{"count": 3}], arrivals={"per_day": 9})
    if page == "results.md":
        run("paper", out=folder / "results" / "paper", set={"duration": "1d"}, report=False)


def start(line, folder, stack):
    """A command that goes on until it is stopped, once it has said that it is up."""
    log = folder / f"said-{len(list(folder.glob('said-*')))}"
    with log.open("w") as said:
        process = subprocess.Popen(
            ["bash", "-c", f"exec {line}"], cwd=folder, env=ENVIRONMENT, stdout=said, stderr=said
        )

    def stop():
        process.send_signal(signal.SIGINT)
        # Neither an interrupted run nor an incomplete verdict is a success.
        status = process.wait(60)
        assert status == (" serve" not in line or "INCOMPLETE" in log.read_text()), log.read_text()

    stack.callback(stop)
    sign = "Serving" if " serve" in line else "http://"
    wait_until(lambda: sign in log.read_text() or process.poll() is not None, line)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [name for name, path in PAGES.items() if commands_of(path.read_text("utf-8"))]
)
def test_the_commands_of_a_page_work(page, tmp_path):
    text = PAGES[page].read_text(encoding="utf-8")
    if page not in GUIDES:
        bring_own_files(tmp_path, page)
    ports = {"8000": str(free_port()), "5020": str(free_port())}
    # Only that one TCP port is known to be free, and a station may need the next ones too.
    first_port = ports["5020"] if any("5020" in line for line in commands_of(text)) else 0
    text = re.sub(r"\b(8000|5020)\b", lambda match: ports[match[0]], text)
    with ExitStack() as stack:
        for name, content in re.findall(r"Save\s+this\s+as\s+`(.+?)`.*?```\w+\n(.*?)```", text, re.DOTALL):
            (tmp_path / name).write_text(content, encoding="utf-8")
        for line in commands_of(text):
            line = line.partition("  #")[0]
            if line.startswith("chargeloop serve"):
                start(f"{line} --port {first_port if '--ports' not in line else 0}", tmp_path, stack)
            elif "--web" in line:
                start(re.sub(r"--web \d+", "--web 0", line), tmp_path, stack)
            elif query := re.fullmatch(r'sqlite3 (\S+) "(.*)"', line):
                with closing(sqlite3.connect(tmp_path / query[1])) as ledger:
                    assert ledger.execute(query[2]).fetchall()
            else:
                line = line.replace("curl ", "curl --fail ")
                done = subprocess.run(
                    ["bash", "-c", line], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
                )
                assert done.returncode == 0, f"{line}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_to_a_file_and_a_heading(page):
    text = re.sub(r"```.*?```", "", PAGES[page].read_text(encoding="utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    readme = PAGES["README.md"].read_text(encoding="utf-8")
    assert [page for page in PAGES if f"(docs/{page})" not in readme] == ["README.md"]


def test_the_guides_can_be_followed_in_one_folder():
    text = "".join(PAGES[page].read_text(encoding="utf-8") for page in GUIDES)
    folders = re.findall(r"--out ([\w-]+)", text)
    assert sorted(folders) == sorted(set(folders))
