"""Shards runs over a Dask cluster. For a real one, pass its scheduler's address to `Client`."""

from distributed import Client, LocalCluster

import gpude

if __name__ == "__main__":
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        print(gpude.distributed.minimize(client, gpude.problems.get("g07"), runs=16, max_evals=2000, seed=0))
