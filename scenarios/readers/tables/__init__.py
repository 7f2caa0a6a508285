"""From the bytes of a CSV, xlsx or JSON file to columns of text."""
