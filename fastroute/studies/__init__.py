"""Many solves for one question: batches, scans, the best tolls and demand estimation."""
