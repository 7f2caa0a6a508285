"""Running a grid of variants and seeds, and comparing them. docs/sweeps.md is the manual."""
