"""Users' tables as validated sources of row blocks."""
