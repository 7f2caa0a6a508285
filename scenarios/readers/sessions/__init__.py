"""Session logs: which columns hold the times, the energy and the names, and which rows can be booked."""

from scenarios.readers.sessions.log import read_sessions

__all__ = ["read_sessions"]
