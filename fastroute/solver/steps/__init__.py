"""I-FoRB on the working sets: choices, metric, projector and prices."""
