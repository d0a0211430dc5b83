"""The problems on which speed is measured."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import families
import numpy as np
import scipy.sparse as sp
from oracle import Problem

MODELS = [families.indefinite, families.convex, families.ill_conditioned, families.nearly_hard]


def dense(n: int) -> list[Problem]:
    seeds = range(3 if n <= 300 else 1)
    return [families.pose(model, "ball", n, seed) for model in MODELS for seed in seeds]


def grid(side: int, dimensions: int) -> list[Problem]:
    """A Laplacian made indefinite by a random potential."""
    H = line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    for _ in range(dimensions - 1):
        H = sp.kronsum(H, line)
    n, rng = side**dimensions, np.random.default_rng(0)
    H = sp.csr_array(H - sp.diags_array(rng.uniform(0, 2, n)))
    return [Problem(H, rng.standard_normal(n) / np.sqrt(n), 1.0)]


def cutest_functions(slowest_hessian: float) -> Iterator[Any]:
    """CUTEst's unconstrained problems (Gould, Orban, Toint) in S2MPJ (Gratton, Toint).

    S2MPJ evaluates in Python, so those whose Hessian takes more seconds than this are left out.
    """
    from optiprofiler.problem_libs.s2mpj import s2mpj_load, s2mpj_select

    for name in s2mpj_select({"ptype": "u", "maxdim": 50, "oracle": 2}):
        problem = s2mpj_load(name)
        start = time.perf_counter()
        H = problem.hess(problem.x0)
        if time.perf_counter() - start < slowest_hessian and np.isfinite(H).all():
            yield problem


def cutest() -> list[Problem]:
    models = ((each.hess(each.x0), each.grad(each.x0)) for each in cutest_functions(0.03))
    return [Problem((H + H.T) / 2, g, 1.0) for H, g in models]


WORKLOADS: dict[str, Callable[[], list[Problem]]] = {
    **{f"dense {n}": partial(dense, n) for n in (3, 10, 30, 100, 300, 1000)},
    "small CUTEst": cutest,
    "tridiagonal 100,000": partial(grid, 100_000, 1),
    "grid 300²": partial(grid, 300, 2),
    "grid 30³": partial(grid, 30, 3),
}
