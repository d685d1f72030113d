"""From tables and graphs to a Network, one module a format or a concern."""
