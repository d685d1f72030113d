"""Ways to solve the master problem: how far each round goes, and by which steps."""
