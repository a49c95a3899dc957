"""Rows with missing values: their density, statistics and conditional law, for every family."""
