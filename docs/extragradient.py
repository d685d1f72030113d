"""Extragradient on fastroute's parts. docs/own-algorithm.md explains it, and how to run it."""

import numpy as np

import fastroute as fr


def extragradient(game, step=1e-6, price_step=1.0):
    """Korpelevich's method on the KKT conditions. Yields omega and the prices."""
    m = fr.matrices(game)
    limit = m.b[m.b < np.inf].max(initial=1e-9)

    def advance(omega, price, at_omega, at_price):
        moved = m.project(omega, m.pseudogradient(at_omega, at_price), step / m.weight)
        surplus = (m.load(at_omega) - m.b) / limit
        return moved, np.maximum(price + price_step * surplus, 0)

    def distance(one, other):
        flows = m.weight @ (one[0] - other[0]).power(2).sum(axis=1) / step
        return np.sqrt(flows + ((one[1] - other[1]) ** 2).sum() * limit / price_step)

    point = m.omega(fr.shortest_paths(game).flows), np.zeros(m.b.size)
    while True:
        half = advance(*point, *point)
        whole = advance(*point, *half)
        move, correction = distance(half, point), distance(whole, half)
        if correction > 0.7 * move and move > 0:  # F changes too fast for this step
            step /= 2
            continue
        if correction < 0.3 * move:
            step *= 1.3
        point = whole
        yield point
