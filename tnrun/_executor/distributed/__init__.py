"""Sliced contractions, and the workers that run their batches."""
