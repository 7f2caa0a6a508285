"""The clock, the process base and checkpoints; wiring a run together and seeing it through."""
