"""Blocks of numbers, in memory, on disk or on Dask."""
