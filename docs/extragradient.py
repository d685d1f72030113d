"""Extragradient against textbook I-FoRB: python docs/extragradient.py OUT.png [LINKS.csv]"""

import sys
from itertools import islice

import numpy as np

import fastroute as fr

ITERATIONS, STEP = 600, 0.1


def extragradient(game, step=STEP):
    """Korpelevich's method on the KKT conditions. Yields omega and the prices."""
    m, everyone = fr.matrices(game), range(game.populations)
    A = [m.A(i) for i in everyone]

    def advance(omega, price, at_omega, at_price):
        slope = m.pseudogradient(at_omega) + [A_i.T @ at_price for A_i in A]
        surplus = sum(A_i @ row for A_i, row in zip(A, at_omega, strict=True)) - m.b
        moved = [fr.project(game, i, omega[i] - step * slope[i]) for i in everyone]
        return np.array(moved), np.maximum(price + step * surplus / len(A), 0)

    flows = fr.shortest_paths(game).flows
    point = np.array([m.omega(flows, i) for i in everyone]), np.zeros(m.b.size)
    while True:
        point = advance(*point, *advance(*point, *point))
        yield point


def papers_game(links=None):
    """The paper's parameters and 8 populations, on the roads of a file or on a ring with chords."""
    tail = np.arange(27) % 12
    head = (tail + np.repeat([1, 4, 7], [12, 12, 3])) % 12
    if links:
        roads = fr.read(links, generate_demand=1).network
        tail, head = roads.tail, roads.head
    network = fr.Network(tail, head, 0.1, 0.8, background=1, limit=1.6)
    origin = np.random.default_rng(0).permutation(12)[:8]
    return fr.Game(network, fr.Demand(origin, (origin + 5) % 12, 1), horizon=8, epsilon=0.05)


def errors(game):
    """For each method, the larger of gap and limit violation at every tenth iterate."""
    iterates = {f"Extragradient, steps of {STEP}": list(islice(extragradient(game), ITERATIONS))}
    for name, step in ((f"steps of {STEP}", STEP), ("Proposition 2's steps", None)):
        seen = []
        textbook = fr.Textbook(alpha=step, beta=step, watch=seen.append)
        fr.solve(game, textbook=textbook, gap=1e-14, max_iterations=ITERATIONS)
        iterates[f"I-FoRB, {name}"] = [(point.omega, point.price) for point in seen[1:]]
    certificate = fr.matrices(game).certificate
    return {
        name: [max(certificate(*point)[:2]) for point in points[9::10]]
        for name, points in iterates.items()
    }


def main(out, links=None):
    from matplotlib.figure import Figure

    figure = Figure((7, 4), layout="constrained")
    ax = figure.subplots()
    for name, error in errors(papers_game(links)).items():
        ax.semilogy(10 * np.arange(1, len(error) + 1), error, label=name)
        print(f"{name}: {error[-1]:.1e}")
    ax.set(xlabel="Iteration", ylabel="Relative gap or limit violation")
    ax.legend()
    figure.savefig(out, dpi=120)


if __name__ == "__main__":
    main(*sys.argv[1:])
