"""How many CUTEst problems `optimize.trust_exact` solves, and how many SciPy's method does."""

import contextlib
import time
from collections.abc import Iterator
from itertools import islice
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from common import DOCS, progress, publish
from optiprofiler.problem_libs.s2mpj import s2mpj_load, s2mpj_select
from scipy.optimize import minimize

from galahad_trs.optimize import trust_exact

METHODS = {"galahad_trs": trust_exact, "SciPy trust-exact": "trust-exact"}
PROBLEMS, MOST_ITERATIONS = 100, 500
SLOWEST_HESSIAN = 0.15  # seconds; S2MPJ evaluates in Python


def problems() -> Iterator[Any]:
    """CUTEst's unconstrained problems (Gould, Orban, Toint) in S2MPJ (Gratton, Toint)."""
    for name in s2mpj_select({"ptype": "u", "maxdim": 50, "oracle": 2}):
        problem = s2mpj_load(name)
        start = time.perf_counter()
        H = problem.hess(problem.x0)
        if time.perf_counter() - start < SLOWEST_HESSIAN and np.isfinite(H).all():
            yield problem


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
    rows = []
    for problem in islice(problems(), PROBLEMS):
        rows.append([evaluations(problem, method) for method in METHODS.values()])
        progress(f"cutest {len(rows)}: {problem.name} {rows[-1]}")
    costs = np.array(rows)
    plot(costs)
    solved = [f"Solved, of {len(rows)} CUTEst problems", *map(str, np.isfinite(costs).sum(axis=0))]
    publish("performance.md", "cutest", [["problem", *METHODS], solved])


if __name__ == "__main__":
    main()
