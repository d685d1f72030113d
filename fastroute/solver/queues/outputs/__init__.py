"""What a solution reads from its routes and queues: costs, loads and journeys."""
