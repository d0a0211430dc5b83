"""Large minimizations in a box: `trust_krylov` beside L-BFGS-B and "trust-constr"."""

import contextlib
import sys
import time
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from common import best_times, figure, progress, publish
from large_minimization import TASKS, TOLERANCE, Task
from scipy.optimize import Bounds, minimize

from galahad_trs.optimize import trust_krylov

SECONDS = 15  # after which a peer is stopped
OPTIONS = {
    "L-BFGS-B": {"gtol": TOLERANCE, "ftol": 0, "maxiter": 10**6, "maxfun": 10**6},
    "trust-constr": {"gtol": TOLERANCE, "maxiter": 10**6},
    trust_krylov: {"gtol": TOLERANCE},
}


def membrane(side: int = 200) -> Task:
    """It is fixed at the edge, and sags under its weight."""
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    L, weight = sp.kronsum(line, line, format="csr"), np.full(side**2, 20 / side**2)
    return Task(
        lambda x: x @ (L @ x / 2 + weight), lambda x: L @ x + weight, lambda x: L, 0 * weight
    )


BOXES = {
    "Membrane on a floor": (membrane, Bounds(-0.5, np.inf)),
    "Wells on a 2-D lattice": (TASKS["Wells on a 2-D lattice"], Bounds(-1, 3)),
    "Stiff spline": (TASKS["Stiff spline"], Bounds(-0.7, 0.7)),
    "Sparse logistic regression": (TASKS["Sparse logistic regression"], Bounds(0, np.inf)),
    "Chained Rosenbrock": (TASKS["Chained Rosenbrock"], Bounds(-1, np.resize([2, 0.7], 500))),
}


def run(task: Task, box: Bounds, method: Any, errors: dict[Any, float]) -> None:
    start = time.perf_counter()

    def watch(intermediate_result: Any) -> None:
        if time.perf_counter() - start > SECONDS:
            raise TimeoutError

    given = {"jac": task.jac, "hess": None if method == "L-BFGS-B" else task.hess, "bounds": box}
    errors[method] = np.inf
    with contextlib.suppress(TimeoutError):
        x = minimize(
            task.fun, task.x0, (), method, callback=watch, options=OPTIONS[method], **given
        ).x
        errors[method] = abs(np.clip(x - task.jac(x), box.lb, box.ub) - x).max()


if __name__ == "__main__":
    rows = [["task", "ours, s", "L-BFGS-B", "trust-constr"]]
    for name, (make, box) in BOXES.items():
        progress(f"bounds: {name}")
        task, errors = make(), {}
        times = best_times({method: partial(run, task, box, method, errors) for method in OPTIONS})
        if errors[trust_krylov] > TOLERANCE:
            sys.exit("we did not meet the tolerance")
        ours = times.pop(trust_krylov)
        cells = (
            f"{'' if errors[k] < np.inf else 'over '}{figure(t / ours)}×" for k, t in times.items()
        )
        rows.append([name, figure(ours), *cells])
    publish("performance.md", "bounds", rows)
