"""What a user states: the network, the demand, classes, turns, changes and options."""
