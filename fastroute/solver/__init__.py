"""Working-set I-FoRB and its certificate. Knows nothing of files or terminals."""
