"""The fixture `start_station`, for projects that name this module in `pytest_plugins` or with `-p`."""

from chargeloop.pytest_plugin import start_station

__all__ = ["start_station"]
