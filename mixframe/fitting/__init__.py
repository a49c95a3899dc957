"""The estimators' base, and their arguments as a plan."""
