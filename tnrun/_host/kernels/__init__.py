"""What kernels are written with, and what compiles them. All of this imports numba."""
