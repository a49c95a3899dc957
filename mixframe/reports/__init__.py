"""What users read: summaries, tables and warnings."""
