"""Demand that the links cannot pass in reasonable time is refused."""

import numpy as np

from fastroute.base.errors import InputError, NoRouteError
from fastroute.native.arrays import Floats, owners
from fastroute.problem.game import Game
from fastroute.solver.queues.delays import Delays
from fastroute.solver.queues.grid import PERIODS
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.plan import DUST
from fastroute.solver.queues.search.route_search import RouteSearch
from fastroute.solver.queues.trees import Departures, RouteTrees, no_routes, volumes

_TRIALS = 30  # routings, after which demand that is not disproved is taken to fit
_SHARPNESS = 20.0  # a link's weight is exp(_SHARPNESS * (its use / the worst - 1))


def require_routes(game: Game, departures: Departures, fastest: RouteTrees) -> None:
    """Refuse a trip whose every route has a link that never opens."""
    for trip in np.flatnonzero(np.diff(fastest.first_route) == 0)[:1]:
        ends = departures.vertex[owners(departures.first_trip)[trip]], departures.goal[trip]
        origin, destination = game.network.nodes[game.lowered.graph.node[list(ends)]]
        raise NoRouteError(
            f"a link on every route from {origin} to {destination} closes for good. "
            "Give the closure an end, or the trips another way"
        )


def require_room(game: Game, search: RouteSearch, fastest: RouteTrees) -> None:
    """Refuse what no routing could clear, by multiplicative weights as in Garg and Koenemann.

    At any prices, the trips' cheapest routes cost no more than all that the links can let in. The
    prices rise on the links that the mean of the routings so far fills most.
    """
    links, departures, trees = search.links, search.departures, fastest
    room, load = links.rate * links.grid.end, np.zeros(links.rate.size)
    room[links.timed] = links.served_at(np.array([links.grid.end]))[:, 0].clip(min=1e-100)
    departures = departures._replace(start=0 * departures.start, end=0 * departures.end)
    barred = np.where(links.money < np.inf, 0.0, np.inf)
    unpriced = links._replace(money=barred, toll_weight=0 * links.toll_weight)
    for trial in range(1, _TRIALS):
        load += (links.pce @ volumes(departures, trees, links) - load) / trial
        if (use := load / room).max() <= 1:
            return
        weight = np.exp(_SHARPNESS * (use / use.max() - 1)) * (room < np.inf)
        at_prices = unpriced._replace(free=weight / room)
        priced = RouteSearch(search.graph, at_prices, departures, search.team)
        trees = priced.run(no_routes(departures), links.no_delays(links.timed, 1)).trees
        if links.pce @ volumes(departures, trees, links) @ (weight / room) > weight.sum():
            edge = int(use.argmax())
            raise _refusal(game, links, edge, f"about {load[edge]:,.0f} vehicles need it")


def stuck(links: Links, delays: Delays) -> Floats:
    """Return by row the car equivalents that still wait at the grid's end, or were turned away."""
    left = np.where(delays.cells == links.grid.end, delays.queue[:, -3], 0.0)
    for row in np.flatnonzero(links.shuts < delays.cells - 1):
        left[row] += delays.arrived[row, -1] - delays.arrived[row, int(links.shuts[row]) + 2]
    return np.where(left > DUST * delays.arrived[:, -1], left, 0.0)


def require_cleared(game: Game, links: Links, delays: Delays) -> None:
    """Refuse routes on which some vehicles never get through."""
    if (left := stuck(links, delays)).any():
        edge = int(delays.edges[left.argmax() - 1])
        raise _refusal(game, links, edge, f"{left.max():,.6g} vehicles would be left waiting there")


def _refusal(game: Game, links: Links, edge: int, how_many: str) -> InputError:
    network, link = game.network, game.lowered.graph.link[edge]
    ends = network.nodes[[network.tail[link], network.head[link]]]
    rate = links.rate[edge] * (game.options.period or 0.0) / links.grid.cell
    cause = f"lets in only {rate:,.6g} a period"
    advice = "Queues need true capacities; check them, the time that they are for and the demand"
    if edge in links.timed[links.shuts[1:] < np.inf]:
        cause, advice = "closes for good", "Give the closure an end, or the trips another way"
    return InputError(
        f"the queues would not clear within {PERIODS} periods: link {network.links[link]} "
        f"({ends[0]} to {ends[1]}) {cause}, and {how_many}. {advice}"
    )
