"""`solve` on the sparse structures of applications, in units of one CHOLMOD solve.

That is an analysis, a factorization and a solve at the right multiplier, with A'A added if there
is an A: about what it would cost to check the answer if it were known.
"""

import ctypes
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cvxopt.cholmod
import numpy as np
import oracle
import scipy.sparse as sp
from common import best_times, figure, progress, publish
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

import galahad_trs

rng = np.random.default_rng(0)


def incidence(i: np.ndarray, j: np.ndarray) -> sp.csr_array:
    """A row for each edge of a graph."""
    rows = np.tile(np.arange(len(i)), 2)
    return sp.csr_array((np.repeat([1.0, -1], len(i)), (rows, np.r_[i, j])))


def cloud(n: int, dimensions: int) -> sp.csr_array:
    """Scattered points, each joined to its nearest neighbours: an unstructured mesh."""
    points = rng.random((n, dimensions))
    near = KDTree(points).query(points, 2 * dimensions + 1)[1][:, 1:]
    return incidence(np.repeat(np.arange(n), near.shape[1]), near.ravel())


def lattice(side: int) -> sp.csr_array:
    nodes = np.arange(side**2).reshape(side, side)
    return incidence(
        np.r_[nodes[1:].flat, nodes[:, 1:].flat], np.r_[nodes[:-1].flat, nodes[:, :-1].flat]
    )


def mesh(n: int, dimensions: int) -> dict:
    B = cloud(n, dimensions)
    return {"S": B.T @ B, "M": abs(B).T @ abs(B) / 20 + 0.1 * sp.eye_array(n)}


def newton_step() -> dict:
    B = cloud(80_000, 2)
    return {"S": B.T @ B, "multiplier": 0}


def hubs() -> dict:
    later = np.repeat(np.arange(1, 25_000), 2)
    B = incidence(later, (later * rng.random(len(later)) ** 3).astype(int))
    return {"S": B.T @ B}


def crossed_effects() -> dict:
    """A regression on 50,000 subjects and 300 items."""
    B = incidence(np.repeat(np.arange(50_000), 6), 50_000 + rng.integers(0, 300, 300_000))
    return {"S": B.T @ B}


def blocks() -> dict:
    B = sp.bsr_array((rng.standard_normal((12_000, 8, 8)), np.arange(12_000), np.arange(12_001)))
    return {"S": B.T @ B}


def plate() -> dict:
    L = lattice(180).T @ lattice(180)
    return {"S": L @ L}


def flow() -> dict:
    """On the edges of a lattice, conserved at each node."""
    A = lattice(130).T.tocsr()[1:]
    return {"S": sp.diags_array(rng.uniform(0.1, 1, A.shape[1])), "A": A}


def dynamics() -> dict:
    """Each of 8,000 states of six follows from the one before and two controls."""
    move = np.c_[np.linalg.qr(rng.standard_normal((6, 6)))[0] * 0.9, rng.standard_normal((6, 2))]
    A = sp.kron(sp.eye_array(7999, 8000), move) - sp.kron(
        sp.eye_array(7999, 8000, k=1), sp.eye_array(6, 8)
    )
    return {"S": sp.diags_array(rng.uniform(0.1, 1, 64_000)), "A": A}


STRUCTURES: dict[str, Callable[[], dict]] = {
    "2-D mesh, Newton step": newton_step,
    "Network with hubs": hubs,
    "Crossed effects": crossed_effects,
    "Independent blocks": blocks,
    "Plate": plate,
    "2-D mesh with M": partial(mesh, 80_000, 2),
    "3-D mesh with M": partial(mesh, 25_000, 3),
    "Conserved flow (A)": flow,
    "Dynamics (A)": dynamics,
}


def plant(
    S: sp.sparray, M: sp.sparray | None = None, A: sp.sparray | None = None, multiplier: float = 0.3
) -> tuple[oracle.Problem, oracle.Optimum, sp.sparray]:
    """The problem for a random g in which H + multiplier M = S + 0.003 M; and what CHOLMOD gets."""
    n = S.shape[0]
    metric, g = sp.eye_array(n) if M is None else M, rng.standard_normal(n)
    K = sp.csr_array(S + 0.003 * metric)
    if A is None:
        x = cholmod(K)(-g)
    else:
        whole = sp.block_array([[K, A.T], [A, None]], format="csc")
        x = splu(whole).solve(np.r_[-g, np.zeros(A.shape[0])])[:n]
    p = oracle.Problem(K - multiplier * metric, g, 1, M, A).converted(sp.csr_array)
    p.radius = p.norm(x) * (1 if multiplier else 5)
    return p, oracle.Optimum(x, p.objective(x), multiplier), K if A is None else K + A.T @ A


def for_cholmod(K: sp.sparray) -> cvxopt.spmatrix:
    lower = sp.tril(K, format="coo")
    return cvxopt.spmatrix(lower.data, lower.row.tolist(), lower.col.tolist())


def cholmod(K: sp.sparray) -> Callable[[np.ndarray], np.ndarray]:
    matrix = for_cholmod(K)

    def solve(right: np.ndarray) -> np.ndarray:
        cvxopt.cholmod.linsolve(matrix, x := cvxopt.matrix(right))
        return np.ravel(x)

    return solve


def factor_megabytes(K: sp.sparray) -> float:
    """Of the values in CHOLMOD's factor."""
    matrix = for_cholmod(K)
    cvxopt.cholmod.numeric(matrix, factor := cvxopt.cholmod.symbolic(matrix))
    return 8 * len(cvxopt.cholmod.getfactor(factor)) / 2**20


def peak_megabytes(call: Callable[[], object]) -> float:
    """What a call adds to the resident memory of the process, on Linux."""
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5", encoding="utf-8")  # resets the peak
    before = Path("/proc/self/status").read_text(encoding="utf-8")
    call()
    after = Path("/proc/self/status").read_text(encoding="utf-8")
    return np.ptp([int(re.search(r"VmHWM:\s*(\d+)", text)[1]) for text in (before, after)]) / 1024


if __name__ == "__main__":
    rows = [["structure", "n", "ours, ms", "in CHOLMOD solves", "factorizations"]]
    rows[0] += ["factor, MB", "our peak, MB"]
    for name, make in STRUCTURES.items():
        progress(f"structures: {name}")
        p, best, K = plant(**make())
        result = galahad_trs.solve(**vars(p))
        if fault := oracle.fault(p, result.x, best):
            sys.exit(f"our step is {fault}")
        calls = {"ours": partial(galahad_trs.solve, **vars(p)), "": partial(cholmod(K), p.g)}
        ours, theirs = best_times(calls).values()
        cells = figure(len(p.g)), figure(1e3 * ours), figure(ours / theirs)
        sizes = figure(factor_megabytes(K)), figure(peak_megabytes(calls["ours"]))
        rows.append([name, *cells, str(result.factorizations), *sizes])
    publish("performance.md", "structures", rows)
