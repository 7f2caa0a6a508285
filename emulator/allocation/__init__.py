"""Who gets a port, and how plugged-in cars share the supply."""
