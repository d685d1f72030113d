"""Demand that the links cannot pass in reasonable time is refused."""

import numpy as np

from fastroute.base.errors import InputError
from fastroute.graph.forest import least_costs
from fastroute.native.arrays import Floats, owners
from fastroute.problem.game import Game
from fastroute.queues.links import PERIODS, Delays, Links
from fastroute.queues.plan import DUST
from fastroute.queues.trees import Departures, RouteTrees, volumes


def require_room(game: Game, links: Links, departures: Departures, fastest: RouteTrees) -> None:
    """Refuse what no routing could clear.

    At any prices, the trips' cheapest routes cost no more than all that the links can let in.
    Prices are tried on the links that the `fastest` routes overload, and on all.
    """
    room = links.rate * links.grid.end
    room[links.timed] = links.served[1:, -1]
    load, room = links.pce @ volumes(departures, fastest, links), room.clip(min=1e-100)
    if (use := load / room).max() <= 1:
        return
    graph, departure = game.lowered.graph, owners(departures.first_trip)
    for priced in (use > 1, room < np.inf):
        paid = 0.0
        for own_class, money in enumerate(links.money):
            own = np.flatnonzero(departures.vehicle_class[departure] == own_class)
            ends = departures.vertex[departure[own]], graph.node[departures.goal[own]]
            cost = least_costs(graph, np.where(money < np.inf, priced / room, np.inf), *ends)
            paid += links.pce[own_class] * (departures.vehicles[own] @ cost)
        if paid > np.count_nonzero(priced):
            edge = int(use.argmax())
            raise _refusal(
                game, links, edge, f"the fastest routes send it {load[edge]:,.0f} vehicles"
            )


def stuck(links: Links, delays: Delays) -> Floats:
    """Per row, the car equivalents that still wait at the end of the grid, or were turned away."""
    left = delays.queue[:, -3] * (delays.cells == links.grid.end)
    for row in np.flatnonzero(links.shuts < delays.cells):
        left[row] += delays.arrived[row, -1] - delays.arrived[row, int(links.shuts[row]) + 1]
    return np.where(left > DUST * delays.arrived[:, -1], left, 0.0)


def require_cleared(game: Game, links: Links, delays: Delays) -> None:
    if (left := stuck(links, delays)).any():
        edge = int(delays.edges[left.argmax() - 1])
        raise _refusal(game, links, edge, f"{left.max():,.6g} vehicles would be left waiting there")


def _refusal(game: Game, links: Links, edge: int, how_many: str) -> InputError:
    network, link = game.network, game.lowered.graph.link[edge]
    ends = network.nodes[[network.tail[link], network.head[link]]]
    rate = links.rate[edge] * (game.options.period or 0.0) / links.grid.cell
    cause = f"lets in only {rate:,.6g} a period"
    advice = "Queues need capacities in vehicles a period; check them, the period and the demand"
    if edge in links.timed[links.shuts[1:] < np.inf]:
        cause, advice = "closes for good", "Give the closure an end, or the trips another way"
    return InputError(
        f"the queues would not clear within {PERIODS} periods: link {network.links[link]} "
        f"({ends[0]} to {ends[1]}) {cause}, and {how_many}. {advice}"
    )
