"""The error for a run that could not go on, as opposed to bad input."""


class RunError(RuntimeError):
    """A run failed. The message says what failed and what was kept, and is shown to the user unchanged."""
