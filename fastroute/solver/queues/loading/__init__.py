"""From routes to the queues that they cause. `network_loading.py` runs the rest."""
