"""The paper's own objects: its matrices, Omega_i, its conditions and Algorithm 1."""
