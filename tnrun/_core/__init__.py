"""Immutable values: diagrams, trees, costs and errors. No arrays."""
