"""Best responses in time: walks through the vertices at each step."""
