"""Column generation: the working sets, and the best responses that add arcs to them."""
