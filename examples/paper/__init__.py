"""The experiments of Franczak, Tortora, Browne and McNicholas (2015), run with mixframe."""
