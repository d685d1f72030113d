"""The outer loop, and an engine for each kind of time model. See docs/solver.md."""
