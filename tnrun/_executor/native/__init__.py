"""Running programs on NumPy arrays, by the compiled kernel where it can."""
