"""Keeping and loading compiled kernels. Nothing here imports numba."""
