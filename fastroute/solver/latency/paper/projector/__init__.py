"""The exact projection on Omega_i, by column generation.

A point is a sparse part less a multiple of a dense cost. Its projection is sparse, so it is found
on a few variables that are held (held.py), by a dual Newton method (restricted.py). A search then
looks for walks that would improve it (pricing.py), guided by the least costs-to-go at the dense
cost, which all populations with one destination share (bounds.py). When there is none, it is exact.
"""
