"""Errors whose message is meant for the user."""


class ChargerSetupError(ValueError):
    """A profile, address or charger setting that cannot work as given."""


class LinkError(RuntimeError):
    """A listener or connection that could not be set up."""
