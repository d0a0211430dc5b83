"""Spread 100,000 problems over Dask workers. Give `Client` an address to use a real cluster."""

import numpy as np
from dask.distributed import Client, LocalCluster

import galahad_trs


def solve_piece(seed: int) -> galahad_trs.BatchResult:
    rng = np.random.default_rng(seed)
    B, g = rng.standard_normal((10_000, 5, 5)), rng.standard_normal((10_000, 5))
    return galahad_trs.solve_batch(B + B.swapaxes(1, 2), g, radius=1.0)


if __name__ == "__main__":
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": "CRITICAL"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as dask,
    ):
        pieces = dask.gather(dask.map(solve_piece, range(10)))
    success = np.concatenate([piece.success for piece in pieces])
    print(f"{success.sum():,} of {success.size:,} solved")
    print(f"mean objective {np.mean([piece.fun for piece in pieces]):.4f}")
