"""SciPy's step and GALAHAD's own. Each returns its step, or None if it gives up."""

import contextlib
from typing import Any

import numpy as np
import scipy.sparse as sp
from oracle import Problem
from scipy.optimize._trustregion_exact import IterativeSubproblem

Step = np.ndarray | None
Packed = tuple[str, int, Any, Any, np.ndarray]
TIGHT = {"k_easy": 1e-10, "k_hard": 1e-10, "maxiter": 1000}


def scipy_exact(p: Problem, **tolerances: float) -> Step:
    """By default it stops within 10% of the boundary."""
    with contextlib.suppress(UnboundLocalError, ValueError, np.linalg.LinAlgError):
        x = np.zeros(p.g.size)
        model = IterativeSubproblem(x, lambda _: 0, lambda _: p.g, lambda _: p.H, **tolerances)
        return model.solve(p.radius)[0]
    return None


def pack(H: Any) -> Packed:
    if sp.issparse(H):
        L = sp.tril(H).tocoo()
        return "coordinate", L.nnz, L.row.astype(np.int64), L.col.astype(np.int64), L.data
    if H.ndim == 1:
        return "diagonal", H.size, None, None, H
    values = H[np.tril_indices(len(H))]
    return "dense", values.size, None, None, values


def official_trs(p: Problem, H: Packed, **options: Any) -> Step:
    from galahad import trs

    n, (storage, entries, row, col, values) = p.g.size, H
    options |= {"equality_problem": p.equality}
    trs.load(n, storage, entries, row, col, None, trs.initialize() | options)
    more = {}
    if p.M is not None:
        trs.load_m(n, "dense", entries, None, None, None)
        more |= {"M_ne": entries, "M_val": pack(p.M)[-1]}
    if p.A is not None:
        trs.load_a(len(p.A), "dense", p.A.size, None, None, None)
        more |= {"m": len(p.A), "A_ne": p.A.size, "A_val": p.A.ravel()}
    try:
        answer = trs.solve_problem(n, p.radius, 0.0, p.g, entries, values, **more)
        return None if trs.information()["status"] else answer if p.A is None else answer[0]
    except (RuntimeError, ValueError):
        return None
    finally:
        trs.terminate()


def official_trek(p: Problem, H: Packed) -> Step:
    from galahad import trek

    storage, entries, row, col, values = H
    trek.load(p.g.size, storage, entries, row, col, None, trek.initialize())
    try:
        return trek.solve_problem(p.g.size, entries, values, p.g, p.radius)
    finally:
        trek.terminate()
