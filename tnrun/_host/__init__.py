"""The machine: its compiler, threads, memory and terminal. Knows nothing of networks."""
