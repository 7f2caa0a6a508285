"""The error for a run that could not go on, as opposed to bad input."""


class RunError(RuntimeError):
    """Its message says what failed and what was kept, and is shown as it is."""
