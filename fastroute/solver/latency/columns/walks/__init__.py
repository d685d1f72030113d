"""Best responses in steps and clock time: walks in the time-expanded graph."""
