"""The command line. Each command imports what it needs when it runs, so that --help is quick."""


def main() -> None:
    """Run the `chargeloop` command with the process's arguments."""
    from emulator.cli.app import app

    app(prog_name="chargeloop")
