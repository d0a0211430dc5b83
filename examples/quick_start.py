"""Solve a small dense problem in the hard case, and a sparse one with 100,000 unknowns."""

import time

import numpy as np
import scipy.sparse as sp

import galahad_trs


def report(title: str, result: galahad_trs.Result) -> None:
    print(f"{title}, by {result.method}")
    print(f"  objective {result.fun:.9f}, multiplier {result.multiplier:.9f}")
    print(f"  ||x|| = {result.x_norm:.9f}, hard case: {result.hard_case}")
    print(f"  x = {np.array2string(result.x, precision=6, threshold=6)}")


H = [[1, 0, 4], [0, 2, 0], [4, 0, 3]]
report("Dense, n = 3", galahad_trs.solve(H, [0, 2, 0], radius=1))

n = 100_000
H = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
start = time.perf_counter()
result = galahad_trs.solve(H, np.ones(n), radius=10)
report(f"Sparse, n = {n:,}, in {time.perf_counter() - start:.2f} s", result)
