"""The EM algorithm and its pluggable parts. Nothing here knows any family."""
