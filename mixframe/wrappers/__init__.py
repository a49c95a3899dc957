"""Families that are made of other families. `common.py` has their base."""
