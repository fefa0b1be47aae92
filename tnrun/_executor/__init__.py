"""From a tree to a program, and the runners of programs. Never chooses an order."""
