"""The `chargeloop` command, and `python -m chargeloop`."""

import sys

from chargeloop.shadowing import refuse_shadowed_packages


def main() -> None:
    """Run the command line, or exit with status 2 if a user's module hides one of our packages."""
    try:
        refuse_shadowed_packages()
    except ImportError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    from emulator import cli

    cli.main()


if __name__ == "__main__":
    main()
