"""The numba code of the heuristics."""
