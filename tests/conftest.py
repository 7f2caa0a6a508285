import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the real session logs in ../shared/data are not distributed with the project")
    return SHARED_DATA


@pytest.fixture
def cli(tmp_path):
    """Run the command line in a process of its own, in the test's folder."""

    def run(*arguments, status=0, **options):
        done = subprocess.run(
            [sys.executable, "-m", "chargeloop", *map(str, arguments)],
            cwd=tmp_path,
            capture_output=True,
            encoding="utf-8",
            timeout=200,
            **options,
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run
