"""Speed and memory, each beside a peer or a baseline. Run `python -m benchmarks`."""
