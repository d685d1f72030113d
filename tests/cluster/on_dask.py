"""`python on_dask.py SWEEP OUT`: a batch on a Dask cluster that listens on loopback only."""

import sys
import tempfile

from distributed import Client, LocalCluster

import fastroute as fr

if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as scratch,
        LocalCluster(
            host="127.0.0.1",
            dashboard_address=None,
            n_workers=2,
            threads_per_worker=1,
            local_directory=scratch,
            # Without a dashboard the scheduler still serves HTTP, by default on a fixed port.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        rows = fr.batch(*sys.argv[1:], executor=client.get_executor())
    print(*(row["status"] for row in rows))
