"""Whole minimizations, with bounds and without, beside SciPy's methods."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import tasks
from races import Call, Case, Generator, Race, run, within
from scipy.optimize import Bounds, minimize, rosen_hess
from tasks import Array, Task

from galahad_trs.optimize import trust_exact, trust_krylov

TOLERANCE = 1e-6  # of the projected gradient
SECONDS = 5  # after which L-BFGS-B is stopped
Make = Callable[[Generator, int], Task]


def by(method: Any, task: Task, **more: Any) -> Callable[..., Any]:
    return partial(minimize, task.fun, task.x0, jac=task.jac, method=method, tol=TOLERANCE, **more)


def by_products(method: Any, task: Task) -> Any:
    """The Hessian is assembled once at each point."""
    point, H = None, None

    def hessp(x: Array, v: Array) -> Array:
        nonlocal point, H
        if not np.array_equal(x, point):
            point, H = x.copy(), sp.csr_array(task.hess(x))
        return H @ v

    return by(method, task, hessp=hessp)()


def beside_lbfgsb(task: Task, ours: Call, others: dict[str, Call], box: Any = None) -> Race:
    options = {"ftol": 0, "maxiter": 10**6, "maxfun": 10**6}
    lbfgsb = partial(within, SECONDS, by("L-BFGS-B", task, bounds=box, options=options))
    sides = box or Bounds()

    def is_stationary(result: Any, _: Any) -> bool:
        moved = np.clip(result.x - task.jac(result.x), sides.lb, sides.ub)
        return abs(moved - result.x).max() <= TOLERANCE

    return Race(ours, {"L-BFGS-B": lbfgsb} | others, is_stationary)


def dense(rng: Generator, n: int) -> Race:
    task = tasks.rosenbrock(rng, n)
    ours, theirs = (by(method, task, hess=rosen_hess) for method in (trust_exact, "trust-exact"))
    return beside_lbfgsb(task, ours, {"`trust-exact`": theirs})


def sparse(make: Make, rng: Generator, n: int) -> Race:
    task = make(rng, n)
    others = {
        f"`{name}`": partial(by_products, name, task) for name in ("trust-krylov", "trust-ncg")
    }
    return beside_lbfgsb(task, by(trust_krylov, task, hess=task.hess), others)


def boxed(make: Make, lower: float, upper: float, rng: Generator, n: int) -> Race:
    task, box = make(rng, n), Bounds(lower, upper)
    return beside_lbfgsb(task, by(trust_krylov, task, hess=task.hess, bounds=box), {}, box)


FREE, BOXED = "Minimization", "Minimization in a box"
CASES = [
    Case(FREE, "Chained Rosenbrock, dense", dense, [10, 100]),
    Case(FREE, "Chained Rosenbrock, sparse", partial(sparse, tasks.rosenbrock), [500]),
    Case(FREE, "Wells on a 2-D lattice", partial(sparse, tasks.lattice_wells), [170**2]),
    Case(FREE, "Wells on a 3-D mesh", partial(sparse, tasks.mesh_wells), [30_000]),
    Case(FREE, "Stiff spline", partial(sparse, tasks.stiff_spline), [10_000]),
    Case(FREE, "Logistic regression", partial(sparse, tasks.sparse_logistic), [8000]),
    Case(BOXED, "Membrane on a floor", partial(boxed, tasks.membrane, -0.5, np.inf), [200**2]),
    Case(BOXED, "2-D wells in a box", partial(boxed, tasks.lattice_wells, -1, 3), [170**2]),
    Case(BOXED, "Stiff spline in a box", partial(boxed, tasks.stiff_spline, -0.7, 0.7), [10_000]),
    Case(
        BOXED,
        "Nonnegative logistic regression",
        partial(boxed, tasks.sparse_logistic, 0, np.inf),
        [8000],
    ),
]

if __name__ == "__main__":
    run(CASES, "minimization")
