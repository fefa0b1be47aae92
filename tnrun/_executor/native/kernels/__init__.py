"""The contraction kernel, in numba. docs/architecture.md gives the overview."""
