"""Whole large minimizations: `trust_krylov` beside SciPy's "trust-krylov" and "trust-ncg"."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from common import DOCS, best_times, figure, progress, publish
from minimization import sparse_rosen_hess
from scipy.optimize import minimize, rosen, rosen_der
from scipy.special import expit
from structures import cloud, incidence, lattice, rng

from galahad_trs.optimize import trust_krylov

TOLERANCE = 1e-6
Array = np.ndarray


class Task(NamedTuple):
    fun: Callable[[Array], float]
    jac: Callable[[Array], Array]
    hess: Callable[[Array], Any]
    x0: Array


def double_wells(B: sp.csr_array, depth: float) -> Task:
    L = sp.csr_array(B.T @ B)
    return Task(
        lambda x: x @ (L @ x) / 2 + depth * np.sum(np.cos(x)),
        lambda x: L @ x - depth * np.sin(x),
        lambda x: L - sp.diags_array(depth * np.cos(x)),
        rng.uniform(-0.1, 0.3, L.shape[0]),
    )


def stiff_spline(n: int = 10_000) -> Task:
    D = incidence(np.arange(n - 2), np.arange(1, n - 1)) @ incidence(
        np.arange(n - 1), np.arange(1, n)
    )
    y, P = np.cos(np.linspace(0, 9, n)) + rng.laplace(0, 0.3, n), sp.csr_array(5e3 * D.T @ D)
    return Task(
        lambda x: 2.5e3 * np.sum((D @ x) ** 2) + np.hypot(1, x - y).sum(),
        lambda x: 5e3 * (D.T @ (D @ x)) + (x - y) / np.hypot(1, x - y),
        lambda x: P + sp.diags_array(np.hypot(1, x - y) ** -3),
        np.zeros(n),
    )


def sparse_logistic(n: int = 8000) -> Task:
    X = sp.random_array((6 * n, n), density=3 / n, rng=rng, format="csr")
    y = rng.random(6 * n) < expit(X @ rng.standard_normal(n))
    return Task(
        lambda w: np.sum(np.logaddexp(0, X @ w) - y * (X @ w)) + w @ w / 20,
        lambda w: X.T @ (expit(X @ w) - y) + w / 10,
        lambda w: X.T @ (X * (expit(X @ w) * expit(-X @ w))[:, None]) + sp.eye_array(n) / 10,
        np.zeros(n),
    )


TASKS: dict[str, Callable[[], Task]] = {
    "Wells on a 2-D lattice": lambda: double_wells(lattice(170), 0.02),
    "Wells on a 3-D mesh": lambda: double_wells(cloud(30_000, 3), 0.2),
    "Stiff spline": stiff_spline,
    "Sparse logistic regression": sparse_logistic,
    "Chained Rosenbrock": lambda: Task(rosen, rosen_der, sparse_rosen_hess, np.zeros(500)),
}


def run(task: Task, method: Any, given: str) -> None:
    """With hessp, the matrix is assembled once at each point."""
    point, H = None, None

    def hessp(x: Array, v: Array) -> Array:
        nonlocal point, H
        if not np.array_equal(x, point):
            point, H = x.copy(), sp.csr_array(task.hess(x))
        return H @ v

    second = {"hess": task.hess} if given == "hess" else {"hessp": hessp}
    x = minimize(task.fun, task.x0, jac=task.jac, method=method, tol=TOLERANCE, **second).x
    if method is trust_krylov and not np.linalg.norm(task.jac(x)) < TOLERANCE:
        sys.exit("we did not meet the tolerance")


if __name__ == "__main__":
    rows, leads = [["task", "faster peer, s", "lead with `hessp`", "lead with `hess`"]], []
    for name, make in TASKS.items():
        progress(f"large minimization: {name}")
        task = make()
        calls = {peer: partial(run, task, peer, "hessp") for peer in ("trust-krylov", "trust-ncg")}
        calls |= {given: partial(run, task, trust_krylov, given) for given in ("hessp", "hess")}
        *peers, products, matrix = best_times(calls).values()
        leads.append([min(peers) / products, min(peers) / matrix])
        rows.append([name, figure(min(peers)), *(f"{figure(lead)}×" for lead in leads[-1])])
    publish("performance.md", "large-minimization", rows)

    _, axes = plt.subplots(figsize=(7, 2.8), layout="constrained")
    for lead, label, marker in zip(
        np.transpose(leads), ("with hessp", "with hess"), "os", strict=True
    ):
        axes.plot(lead, list(TASKS), marker, label=label)
    axes.axvline(1, color="black")
    axes.set(xscale="log", xlabel="SciPy's best time, as a multiple of trust_krylov's")
    axes.set_xticks(ticks := [1, 2, 5, 10, 20], [f"{tick}×" for tick in ticks])
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    axes.legend()
    plt.savefig(DOCS / "large_minimization.png", dpi=90)
