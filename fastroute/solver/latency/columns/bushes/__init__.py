"""Best responses in steady state and slices, where a working set is a bush."""
