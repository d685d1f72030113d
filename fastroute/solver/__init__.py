"""Column generation around a restricted master problem. See docs/solver.md."""
