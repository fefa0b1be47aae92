"""The array libraries that tensors may come from."""
