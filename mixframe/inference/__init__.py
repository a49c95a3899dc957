"""After the fit: merging components, and the bootstrap."""
