"""The game: network, demand, costs and flows. Imports no other layer."""
