"""The network as kernels walk it, and its shortest paths."""
