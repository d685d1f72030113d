"""The paper's Algorithm 1 as printed, on sparse iterates."""
