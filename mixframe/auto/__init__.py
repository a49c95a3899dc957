"""AutoMixture: which columns to use and how, and which candidates to try."""
