"""From a diagram to a contraction tree. No tensor data."""
