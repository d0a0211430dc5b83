"""`optimize.trust_exact` beside SciPy's "trust-exact", end to end."""

import contextlib
import sys
from functools import partial
from itertools import islice
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
import workloads
from common import DOCS, best_times, figure, progress, publish
from scipy.optimize import OptimizeResult, minimize, rosen, rosen_der, rosen_hess

from galahad_trs.optimize import trust_exact

METHODS = {"galahad_trs": trust_exact, "SciPy trust-exact": "trust-exact"}
PROBLEMS, MOST_ITERATIONS = 100, 500


def sparse_rosen_hess(x: np.ndarray) -> sp.sparray:
    diagonal = np.r_[1200 * x[:-1] ** 2 - 400 * x[1:] + 2, 0] + np.r_[0, np.full(len(x) - 1, 200)]
    return sp.diags_array(
        [-400 * x[:-1], diagonal, -400 * x[:-1]], offsets=[-1, 0, 1], format="csr"
    )


def rosenbrock(method: Any, n: int, hess: Any) -> OptimizeResult:
    x0 = np.resize([-1.2, 1], n)
    result = minimize(rosen, x0, jac=rosen_der, hess=hess, method=method)
    return result if result.success else sys.exit(f"{method}: {result.message}")


def evaluations(problem: Any, method: Any) -> float:
    """Of the function, to reach the default gtol; infinity if that fails."""
    with contextlib.suppress(ValueError, UnboundLocalError, np.linalg.LinAlgError):
        derivatives = {"jac": problem.grad, "hess": problem.hess}
        options = {"maxiter": MOST_ITERATIONS}
        result = minimize(problem.fun, problem.x0, method=method, options=options, **derivatives)
        if np.linalg.norm(problem.grad(result.x)) < 1e-4:
            return result.nfev
    return np.inf


def plot(costs: np.ndarray) -> None:
    _, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
    factors = np.geomspace(1, 8, 300)
    for name, cost in zip(METHODS, costs.T, strict=True):
        within = np.isfinite(cost) & (cost <= factors[:, None] * costs.min(axis=1))
        axes.step(factors, within.mean(axis=1), where="post", label=name)
    axes.set_xscale("log", base=2)
    axes.set_xticks([1, 2, 4, 8], ["1×", "2×", "4×", "8×"])
    axes.set(xlabel="function evaluations, over the fewer of the two", ylabel="fraction solved")
    axes.set_ylim(0, 1)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    plt.savefig(DOCS / "profile.png", dpi=90)


def main() -> None:
    progress("minimization: Rosenbrock")
    small = {name: partial(rosenbrock, method, 100, rosen_hess) for name, method in METHODS.items()}
    ours, theirs = best_times(small, 2).values()
    large = best_times({"": partial(rosenbrock, trust_exact, 10_000, sparse_rosen_hess)})[""]
    rows = []
    for problem in islice(workloads.cutest_functions(0.15), PROBLEMS):
        rows.append([evaluations(problem, method) for method in METHODS.values()])
        progress(f"minimization {len(rows)}: {problem.name} {rows[-1]}")
    costs = np.array(rows)
    plot(costs)
    slower = f"{figure(theirs / ours)} × as long"
    table = [
        ["problem", *METHODS],
        ["Chained Rosenbrock, n = 100", f"{figure(ours)} s", slower],
        ["The same, n = 10,000, sparse Hessian", f"{figure(large)} s", "dense only"],
        [f"Solved, of {len(rows)} CUTEst problems", *map(str, np.isfinite(costs).sum(axis=0))],
    ]
    publish("performance.md", "minimization", table)


if __name__ == "__main__":
    main()
