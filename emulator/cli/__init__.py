"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import os


def main() -> None:
    """Run the `chargeloop` command with the process's arguments."""
    # NumPy's BLAS starts a thread for each core, which spins while it waits. Our matrices are too small to
    # gain from them. OpenBLAS and MKL read this variable only if their own are not set.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    from emulator.cli.app import app

    app(prog_name="chargeloop")
