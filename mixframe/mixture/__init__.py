"""Weights and components, and questions about their distribution."""
