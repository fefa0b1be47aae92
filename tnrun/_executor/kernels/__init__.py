"""numba code. Import it through ``_host.jit.load`` only, so that small jobs never pay for it."""
