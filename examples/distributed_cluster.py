"""Cluster a dask array on a dask cluster, and label new samples there.

    python examples/distributed_cluster.py [SCHEDULER_ADDRESS [SHARED_FOLDER]]

Without an address it starts two local workers. Every worker must be able to reach the folder.
"""

import sys
import tempfile
from contextlib import ExitStack

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

from gnrfm_scale import GNRFMClustering


def samples(n_per_subspace: int, seed: int) -> da.Array:
    """Points from three subspaces of 32 dimensions. The workers make them; the client has none."""
    bases = np.random.default_rng(0).standard_normal((3, 4, 32), dtype=np.float32)
    shape = (n_per_subspace, 4)
    weights = da.random.default_rng(seed)
    return da.concatenate([weights.standard_normal(shape).astype("f4") @ basis for basis in bases])


def main(address: str | None = None, folder: str | None = None) -> None:
    with ExitStack() as stack:
        cluster = address or stack.enter_context(
            LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        )
        # The estimator runs on whichever client is active.
        client = stack.enter_context(Client(cluster))
        print("dashboard:", client.dashboard_link)
        folder = folder or stack.enter_context(tempfile.TemporaryDirectory())
        model = GNRFMClustering(3, n_landmarks=300, output=f"{folder}/result.zarr", resume=True)
        model.fit(samples(2000, seed=1))
        print("cluster sizes:", da.bincount(model.labels_).compute())
        print("new samples:", np.bincount(model.predict(samples(100, seed=2))))


if __name__ == "__main__":
    main(*sys.argv[1:])
