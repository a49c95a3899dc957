"""`compare`, its result, and cross-validation."""
