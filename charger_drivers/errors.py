"""The error of a link, whose message is meant for the user."""


class LinkError(RuntimeError):
    """A listener or connection that could not be set up."""
