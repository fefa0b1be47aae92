"""The numba code of the exact searches."""
