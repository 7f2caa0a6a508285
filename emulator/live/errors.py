"""The ways in which a well-formed request to a live station can be refused."""

from scenarios.errors import InputError


class NoSuchPortError(InputError):
    pass


class RealChargerError(InputError):
    """It would touch a real charger, or the time that one lives in."""


class ConflictError(InputError):
    """The station is in no state for it."""
