"""The clock, the process base and checkpoints; wiring a run together and running it to its end."""
