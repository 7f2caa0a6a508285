"""From a column of text to numbers, instants or durations, with their units and zones."""
