"""Flows and what follows from them alone: loads, conservation, splits and routes."""
