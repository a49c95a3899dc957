"""The bases of families with a location and a scale matrix."""
