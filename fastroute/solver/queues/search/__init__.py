"""From queues to best routes, the gap and the choices. `route_search.py` runs the rest."""
