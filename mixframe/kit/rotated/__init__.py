"""The bases of families that are independent along rotated axes."""
