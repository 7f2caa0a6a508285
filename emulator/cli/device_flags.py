"""What `probe` and `commission` share: the flags that say where a device is, and how they print."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from charger_drivers.addresses import Framing, Parity, serial_device
from emulator.reports.terminal import warn

if TYPE_CHECKING:
    from charger_drivers.probing import Query

Endpoint = Annotated[
    str,
    typer.Argument(
        metavar="HOST:PORT|DEVICE", help="The device or its gateway, or a serial line such as COM3."
    ),
]
Profile = Annotated[
    str | None, typer.Option(metavar="NAME", help="A profile's name or file. Default: try each bundled one.")
]
Unit = Annotated[int | None, typer.Option(min=0, max=255, help="The unit id. Default: the profile's.")]
Socket = Annotated[int, typer.Option(min=1, help="The outlet, if several share an address.")]
Timeout = Annotated[float, typer.Option(min=0.01, max=60, help="Seconds to wait for each reply.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
StopBits = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=2, help="The serial line's stop bits. [default: the profile's]"),
]


def query(
    endpoint: str,
    profile: str | None,
    unit: int | None,
    socket: int,
    framing: Framing,
    baud: int | None,
    parity: Parity | None,
    stop_bits: int | None,
    timeout_s: float,
) -> "Query":
    """The flags as a query, with a warning for each that has no effect."""
    from charger_drivers.probing import Query

    if math.isnan(timeout_s):
        raise typer.BadParameter("it must be a number of seconds.", param_hint="--timeout")
    for flag, value in {"--baud": baud, "--parity": parity, "--stop-bits": stop_bits}.items():
        if value is not None and not serial_device(endpoint):
            warn(f"{flag} has no effect: {endpoint} is not a serial device.")
    return Query(endpoint, profile, unit, socket, framing, baud, parity, stop_bits, timeout_s)


def without_nan(value: object) -> object:
    """The same data with None for each number that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: without_nan(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [*map(without_nan, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value
