"""Our calls in turn with the caller's own BLAS work, with default threads."""

import threading
import time
from collections.abc import Callable
from functools import partial

import families
import numpy as np
from common import figure, progress, publish
from scipy.linalg import cholesky, qr
from scipy.linalg.blas import dgemm
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from galahad_trs import solve, solve_least_squares, trs
from galahad_trs.optimize import trust_exact

Call = Callable[[], object]


def mean_time(*calls: Call) -> float:
    """The least of three means, for a fight between pools of threads shows only as stalls."""
    time.sleep(0.25)  # until idle threads stop spinning
    means = []
    for _ in range(3):
        start, count = time.perf_counter(), 0
        while (spent := time.perf_counter() - start) < 0.25:
            count += bool([call() for call in calls])
        means.append(spent / count)
    return min(means)


def entries(n: int) -> dict[str, Call]:
    p = families.pose(families.indefinite, "ball", n, 0)
    values = p.H[np.tril_indices(n)]
    trs.load(n, "dense", len(values), None, None, None, trs.initialize())
    functions = {"jac": lambda x: p.g, "hess": lambda x: p.H, "options": {"maxiter": 1}}
    return {
        "`solve`": partial(solve, p.H, p.g, p.radius),
        "`trs`": partial(trs.solve_problem, n, p.radius, 0.0, p.g, len(values), values),
        "`solve_least_squares`": partial(solve_least_squares, p.H, p.g, 0.1),
        "`trust_exact`": partial(minimize, p.g.dot, 0 * p.g, method=trust_exact, **functions),
        "SciPy's `cholesky`": partial(cholesky, p.H @ p.H + np.eye(n)),
        "SciPy's `qr`": partial(qr, p.H, mode="r"),
    }


def losses(n: int, ours: Call) -> str:
    X = np.asfortranarray(np.random.default_rng(0).standard_normal((n, 600)))
    with threadpool_limits(1):
        alone = mean_time(ours)
    works = partial(np.matmul, X, X.T.copy()), partial(dgemm, 1.0, X, X, trans_b=1)
    return ", ".join(figure(mean_time(work, ours) / (mean_time(work) + alone)) for work in works)


if __name__ == "__main__":
    rows = [["n", *entries(2)]]
    for n in (30, 150, 400, 1000):
        progress(f"threads: {n}")
        rows.append([str(n), *(losses(n, call) for call in entries(n).values())])
    large = entries(3500)["`solve`"]
    with threadpool_limits(1):
        alone = min(mean_time(large) for _ in range(3))
    share = min(mean_time(large) for _ in range(3)) / alone
    rows.append(["3500, alone", figure(share), *[""] * (len(rows[0]) - 2)])
    threading.Thread(target=threading.Event().wait, daemon=True).start()  # as a notebook has
    for n in (150, 400, 1000):
        progress(f"threads: {n}, with an idle thread")
        rows.append([f"{n}, idle thread", *(losses(n, call) for call in entries(n).values())])
    publish("performance.md", "threads", rows)
