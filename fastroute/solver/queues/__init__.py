"""Point queues on a continuous clock: loading, search and step. See docs/queues.md."""
