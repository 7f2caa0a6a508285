"""The SimPy processes of a run, and the clock that paces them."""
