"""Functions of arrays alone."""
