"""Searches that prove a tree to be the cheapest."""
