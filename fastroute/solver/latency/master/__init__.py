"""The restricted master problem: the equilibrium on the working sets alone."""
