import os
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

MODULES = Path(__file__).parent / "node_modules"


@pytest.fixture
def node():
    """Start a script in Node, with text pipes. It can require `ocpp-rpc`, and is ended with the test."""
    missing = None
    if not shutil.which("node"):
        missing = "Node is not installed, so the outside OCPP implementation ocpp-rpc cannot run"
    elif not (MODULES / "ocpp-rpc").is_dir():
        missing = "the npm package ocpp-rpc is not installed; `make ocpp-peer` installs it"
    if missing:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(missing)

    environment = os.environ | {"NODE_PATH": str(MODULES)}
    with ExitStack() as stack:

        def start(script, *arguments):
            command = ["node", str(script), *map(str, arguments)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
            process = stack.enter_context(subprocess.Popen(command, env=environment, **pipes))
            stack.callback(process.kill)
            return process

        yield start
