"""Compiles a sweep's programs with XLA's real GPU compiler, on a machine that has no GPU."""
