"""Network design: choosing the parameters of a game, with its equilibrium as the constraint."""
