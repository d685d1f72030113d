"""Random games, and a judge of their answers that shares no code with the package."""
