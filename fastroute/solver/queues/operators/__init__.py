"""Operators and the system optimum with queues: marginal costs, by the adjoint of the loading.

A *player* is an operator's class, or all classes under a planner. Its marginal cost on a link is
the lag and the toll that a vehicle meets, plus the *external cost* to its other vehicles.
"""
