"""What a family is. Read `base.py` first."""
