"""A peer from file to file, as its user would script it: TOOL FOLDER CENTROIDS GAP THREADS.

It imports nothing of fastroute, and prints the seconds of the solve alone.
"""

import os
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from bench.peers import PEERS


def main(tool: str, folder: str, centroids: str, gap: str, threads: str) -> None:
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    links, trips = (pd.read_csv(Path(folder, f"{name}.csv")) for name in ("links", "demand"))
    nodes = np.arange(links[["from", "to"]].to_numpy().max())
    network = SimpleNamespace(
        **{name: links[name].to_numpy() for name in ("free_time", "capacity", "b", "power")},
        tail=links["from"].to_numpy() - 1,
        head=links["to"].to_numpy() - 1,
        links=links.index,
        nodes=nodes,
        is_zone=nodes < int(centroids),
        background=np.zeros(len(links)),
    )
    drivers = SimpleNamespace(
        origin=trips["origin"].to_numpy() - 1,
        destination=trips["destination"].to_numpy() - 1,
        vehicles=trips["vehicles"].to_numpy(),
        pce=1.0,
        fixed=links["toll"].to_numpy(),
        allowed=np.ones(len(links), bool),
    )
    problem = SimpleNamespace(network=network, classes=[drivers], turns={})
    peer, start = PEERS[tool](problem, float(gap), int(threads)), time.perf_counter()
    found = peer.solve()
    print(time.perf_counter() - start)
    pd.DataFrame({"vehicles": peer.read(found)[0][0]}).to_csv(Path(folder, "volumes.csv"))


if __name__ == "__main__":
    main(*sys.argv[1:])
