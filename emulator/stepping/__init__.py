"""A run that its caller moves on step by step, as a Gymnasium environment."""
