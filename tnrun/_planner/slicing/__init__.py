"""Meeting a memory limit."""
