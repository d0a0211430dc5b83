"""Growth, awkward patterns, reuse, batches and import time."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial

import families
import numpy as np
import scipy.sparse as sp
import workloads
from common import best_times, figure, geometric_mean, progress, publish
from oracle import Problem

from galahad_trs import Solver, solve, solve_batch

Row = tuple[str, str]
TIME_IMPORT = """
import numpy, time
start = time.perf_counter()
import galahad_trs
print(time.perf_counter() - start)
"""


def ratio(call: Callable[[], object], base: Callable[[], object]) -> float:
    times = best_times({"call": call, "base": base}, 1.0)
    return times["call"] / times["base"]


def patterns() -> Iterator[Row]:
    n, rng = 100_000, np.random.default_rng(0)
    (p,), (large,) = workloads.grid(n, 1), workloads.grid(10 * n, 1)
    order, row = rng.permutation(n), rng.standard_normal(n) / np.sqrt(n)
    border = sp.eye_array(n, format="csc")[:, [0, n // 2, n - 1]] @ sp.csr_array([row] * 3)
    others = {
        "Tridiagonal, n = 1,000,000": large,
        "Tridiagonal, scrambled": Problem(p.H[order][:, order], p.g[order], 1.0),
        "Tridiagonal with three dense rows": Problem(p.H + border + border.T, p.g, 1.0),
        "Diagonal with one dense constraint": Problem(p.H.diagonal() - 1, p.g, 1.0, A=row),
    }
    for name, other in others.items():
        times = ratio(partial(solve, **vars(other)), partial(solve, **vars(p)))
        yield name, f"{figure(times)} × tridiagonal, n = 100,000"


def reuse(p: Problem) -> tuple[float, float]:
    """A rejected step, and new values on the same pattern, over a fresh solve."""
    solver, rejected, renewed = Solver(p.H), [], []

    def renew() -> None:
        solver.update(H=p.H)
        solver.solve(p.g, p.radius)

    for _ in range(3):
        fresh = partial(solve, p.H, p.g, p.radius)
        renewed.append(ratio(renew, fresh) if sp.issparse(p.H) else 1)
        renew()
        again = partial(solver.solve, p.g, p.radius / 4)
        once = best_times({"again": again}, 0, turns=1)["again"]
        rejected.append(once / best_times({"fresh": fresh}, 0)["fresh"])
    return min(rejected), min(renewed)


def batches() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    B, g = rng.standard_normal((10_000, 10, 10)), rng.standard_normal((10_000, 10))
    H = B + B.swapaxes(1, 2)
    batch = partial(solve_batch, H, g, 1.0)
    loop = ratio(lambda: [solve(*problem, 1.0) for problem in zip(H, g, strict=True)], batch)
    yield "`solve_batch`, 10,000 problems, n = 10", f"{figure(loop)} × as fast as a loop"
    yield (
        "The same with two workers",
        f"{figure(ratio(batch, partial(batch, workers=2)))} × as fast",
    )


def batches_beside_eigh() -> Iterator[Row]:
    for n in (3, 10, 30):
        problems = [families.pose(m, "ball", n, k) for m in workloads.MODELS for k in range(250)]
        H, g, radius = (np.array([vars(p)[key] for p in problems]) for key in ("H", "g", "radius"))
        share = ratio(partial(solve_batch, H, g, radius), partial(np.linalg.eigh, H))
        yield f"`solve_batch`, n = {n}", f"{figure(share)} × NumPy's stacked `eigh`"


def rows() -> Iterator[Row]:
    yield from patterns()
    dense = geometric_mean(reuse(p)[0] for p in workloads.dense(300))
    yield "Rejected step, dense 300", f"{figure(dense)} × a fresh solve"
    rejected, renewed = reuse(*workloads.grid(300, 2))
    yield "Rejected step, grid 300²", f"{figure(rejected)} × a fresh solve"
    yield "New values, grid 300²", f"{figure(renewed)} × a fresh solve"
    yield from batches_beside_eigh()
    yield from batches()
    runs = [subprocess.check_output([sys.executable, "-Pc", TIME_IMPORT]) for _ in range(10)]
    yield "`import galahad_trs` after NumPy", f"{figure(1e3 * min(map(float, runs)))} ms"


if __name__ == "__main__":
    table = [("case", "time")]
    for each in rows():
        progress(f"scaling: {each[0]}")
        table.append(each)
    publish("performance.md", "scaling", table)
