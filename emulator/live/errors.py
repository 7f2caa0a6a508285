"""The ways in which a well-formed request to a live station can be refused."""

from scenarios.errors import InputError


class NoSuchPortError(InputError):
    """The station has no port of that name."""


class NoSuchMeterError(InputError):
    """The site has no meter of that name."""


class RealChargerError(InputError):
    """The request would change a real charger or meter, or the clock of a run that has one."""


class ConflictError(InputError):
    """The request does not fit the station's state, as when a car is plugged into an occupied port."""
