"""Time `solve` beside its peers, check every answer, and write the table and the plot."""

import argparse
import sys
from collections.abc import Callable
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import oracle
import peers
import scipy.sparse as sp
from common import DOCS, best_times, figure, geometric_mean, progress, publish
from scipy.linalg import lapack
from scipy.sparse.linalg import splu
from workloads import WORKLOADS

import galahad_trs
from galahad_trs import capi

EXACT_PEERS = ["SciPy", "SciPy tight", "TRS", "TREK"]
PEERS = [*EXACT_PEERS, "trust-krylov"]
Times = dict[str, float]


def sparse_optimum(p: oracle.Problem, result: galahad_trs.Result) -> oracle.Optimum:
    """Our step, with the lower bound on the objective that weak duality gives at our multiplier."""
    shift = result.multiplier * (1 + 1e-11)
    K = sp.csc_array(p.H + shift * sp.eye_array(len(p.g)))
    lu = splu(K, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    if (lu.U.diagonal() <= 0).any() or (lu.perm_r != lu.perm_c).any():
        sys.exit("our multiplier leaves H + multiplier I indefinite")
    bound = -(p.g @ lu.solve(p.g) + shift * p.radius**2) / 2
    return oracle.Optimum(result.x, bound, result.multiplier)


def cholesky_time(p: oracle.Problem) -> float:
    """One factorization, by LAPACK if the matrix is dense or tridiagonal, and otherwise by SLS."""
    n, shift = len(p.g), 2 * abs(p.H).sum(axis=0).max() + 1
    if not sp.issparse(p.H):
        K = np.asfortranarray(p.H + shift * np.eye(n))
        return best_times({"": lambda: lapack.dpotrf(K, lower=1, clean=0)})[""]
    if p.H.nnz < 3 * n:
        diagonals = p.H.diagonal() + shift, p.H.diagonal(1)
        return best_times({"": lambda: lapack.dpttrf(*diagonals)})[""]
    L = sp.tril(p.H + shift * sp.eye_array(n)).tocoo()
    data, control = capi.trs_initialize()
    capi.trs_import(control, data, n, "coordinate", L.row, L.col)
    capi.trs_solve_problem(data, 1e9, 0, p.g, L.data, np.empty(n))
    inform = capi.trs_information(data)
    return inform.time.clock_factorize / inform.factorizations


def measure(problems: list[oracle.Problem]) -> tuple[Times, Times]:
    """Each solver's mean time, and its share of right answers."""
    times, right = [], []
    for p in problems:
        result = galahad_trs.solve(p.H, p.g, p.radius)
        best = sparse_optimum(p, result) if sp.issparse(p.H) else oracle.optimum(p)
        if fault := oracle.fault(p, result.x, best):
            sys.exit(f"our step is {fault}")
        steps: dict[str, peers.Step] = {}

        def keeping(name: str, call: Callable[[], peers.Step], steps: dict = steps) -> Callable:
            return lambda: steps.update({name: call()})

        calls = {name: keeping(name, call) for name, call in peers.calls(p).items()}
        calls["ours"] = lambda p=p: galahad_trs.solve(p.H, p.g, p.radius)
        times.append(best_times(calls, 0.03) | {"Cholesky": cholesky_time(p)})
        right.append({k: x is not None and not oracle.fault(p, x, best) for k, x in steps.items()})
    return (
        {name: geometric_mean(row[name] for row in times) for name in times[0]},
        {name: np.mean([row[name] for row in right]) for name in right[0]},
    )


def row(name: str, times: Times, right: Times) -> list[str]:
    def cell(peer: str) -> str:
        return (
            f"{figure(times[peer] / times['ours'])}× ({right[peer]:.0%})" if peer in times else ""
        )

    limit = figure(times["ours"] / times["Cholesky"])
    return [name, figure(1e3 * times["ours"]), *map(cell, PEERS), limit]


def short_row(name: str, times: Times) -> list[str]:
    fastest = min((peer for peer in EXACT_PEERS if peer in times), key=times.__getitem__)
    lead = times[fastest] / times["ours"]
    return [name, figure(1e3 * times["ours"]), f"{figure(lead)}× ({fastest})"]


def plot(results: dict[str, tuple[Times, Times]]) -> None:
    _, axes = plt.subplots(figsize=(8, 4), layout="constrained")
    labels = ["SciPy trust-exact", "the same, tight", "official TRS", "official TREK"]
    for peer, label, marker in zip(EXACT_PEERS, labels, "osD^", strict=True):
        ratios = [times.get(peer, np.nan) / times["ours"] for times, _ in results.values()]
        axes.plot(ratios, list(results), marker, label=label)
    axes.axvline(1, color="black", label="galahad_trs")
    axes.set(xscale="log", xlabel="time, as a multiple of galahad_trs.solve's")
    axes.set_xticks(ticks := [1, 2, 5, 10, 20, 50, 100], [f"{tick}×" for tick in ticks])
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    plt.savefig(DOCS / "speed.png", dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["speed", "without-scipy"])
    table = parser.parse_args().table
    if table == "without-scipy":  # the first solve decides; the peers keep their BLAS
        with mock.patch.dict(sys.modules, {"scipy.linalg.cython_blas": None}):
            galahad_trs.solve(1, 1, 1)
    galahad_trs.show_config()
    results = {}
    for k, (name, problems) in enumerate(WORKLOADS.items(), 1):
        progress(f"{table} {k}/{len(WORKLOADS)}: {name}")
        results[name] = measure(problems())
    if table == "speed":
        header = ["workload", "ours, ms", *PEERS, "ours in Choleskys"]
        publish("performance.md", table, [header, *(row(k, *v) for k, v in results.items())])
        plot(results)
    else:
        rows = [short_row(name, times) for name, (times, _) in results.items()]
        publish("performance.md", table, [["workload", "ours, ms", "fastest exact peer"], *rows])


if __name__ == "__main__":
    main()
