"""Our sparse LDL' beside SLS's, which it must clearly beat to be worth keeping.

Each solves for a Newton step, which takes one analysis and one factorization.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp
from common import best_times, figure, progress, publish
from structures import STRUCTURES

import galahad_trs
from galahad_trs import capi


def with_sls(lower: sp.coo_array, g: np.ndarray, ordering: int) -> None:
    data, control = capi.trs_initialize()
    control.use_initial_multiplier, control.sls_control.ordering = True, ordering
    capi.trs_import(control, data, len(g), "coordinate", lower.row, lower.col)
    capi.trs_solve_problem(data, 1e12, 0, g, lower.data, np.empty(len(g)))


if __name__ == "__main__":
    rows = [["structure", "SLS with METIS", "SLS with AMD"]]
    for name in ("2-D mesh, Newton step", "3-D mesh with M", "Plate", "Network with hubs"):
        progress(f"factors: {name}")
        S = STRUCTURES[name]()["S"]
        H, g = sp.csr_array(S + 0.003 * sp.eye_array(S.shape[0])), np.cos(np.arange(S.shape[0]))
        calls = {"ours": partial(galahad_trs.solve, H, g, 1e12)}
        calls |= {str(k): partial(with_sls, sp.tril(H, format="coo"), g, k) for k in (3, 7)}
        ours, *theirs = best_times(calls).values()
        rows.append(
            [name.split(",")[0].removesuffix(" with M"), *(f"{figure(t / ours)}×" for t in theirs)]
        )
    publish("performance.md", "factors", rows)
