"""MSSAL and its two solvers."""
