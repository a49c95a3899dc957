"""Say what the clusters of a fitted model are."""
