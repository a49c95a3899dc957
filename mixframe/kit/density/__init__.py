"""The base of families that give only their density."""
