"""Ways to step the flows and prices between two certificates."""
