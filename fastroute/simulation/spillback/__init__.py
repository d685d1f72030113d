"""Whole vehicles, drawn from a run with queues and driven on links that fill."""
