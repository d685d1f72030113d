"""From tables and matrices to the Demand of each class, placed on the network."""
