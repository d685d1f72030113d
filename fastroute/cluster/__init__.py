"""Many scenarios, or one solve, over many processes."""
