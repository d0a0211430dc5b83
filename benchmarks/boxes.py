"""Steps with bounds, beside the solvers that are made for them: DAQP, `nnls`, PIQP and COBYQA."""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import daqp
import numpy as np
import piqp
import scipy.sparse as sp
from common import best_times, figure, geometric_mean, progress, publish
from scipy.optimize import nnls

from galahad_trs import Result, solve, solve_least_squares

try:
    from scipy._external.cobyqa.subsolvers import tangential_byrd_omojokun
except ImportError:  # before SciPy 1.18
    from scipy._lib.cobyqa.subsolvers import tangential_byrd_omojokun

Array, Pair = np.ndarray, tuple[Callable[[], Result], Callable[[], object]]
HEADING = ["problem", "size", "ours, ms", "factorizations", "peer", "our speed"]
rng = np.random.default_rng(0)


def require(ours: Result, theirs: float) -> None:
    if not (ours.certified and ours.fun <= theirs + 1e-8 * abs(theirs)):
        sys.exit(f"our step has the value {ours.fun}, and the peer's {theirs}")


def convex(n: int) -> Pair:
    B, g = rng.standard_normal((2 * n, n)), 3 * rng.standard_normal(n)
    H, (lower, upper) = B.T @ B / n, rng.uniform(0.2, 2, (2, n)) * [[-1], [1]]
    ours = partial(solve, H, g, np.inf, bounds=(lower, upper))
    theirs = partial(daqp.solve, H, g, np.empty((0, n)), upper, lower)
    require(ours(), theirs()[1])
    return ours, theirs


def nonconvex(n: int) -> Pair:
    B, g = rng.standard_normal((n, n)) / n**0.5, rng.standard_normal(n)
    H, (lower, upper), radius = B + B.T, rng.uniform(0.1, 1, (2, n)) * [[-1], [1]], n**0.5 / 2
    theirs = partial(tangential_byrd_omojokun, g, H.dot, lower, upper, radius, False)
    return partial(solve, H, g, radius, bounds=(lower, upper)), theirs


def nonnegative(shape: tuple[int, int]) -> Pair:
    J, x = abs(rng.standard_normal(shape)), np.maximum(rng.standard_normal(shape[1]), 0)
    b = J @ x + rng.standard_normal(shape[0])
    ours = partial(solve_least_squares, J, b, np.inf, bounds=(0, None))
    require(ours(), nnls(J, b)[1] ** 2 / 2)
    return ours, partial(nnls, J, b)


def by_piqp(H: Any, g: Array, lower: Array) -> Array:
    solver = piqp.SparseSolver() if sp.issparse(H) else piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-9
    solver.setup(H, g, x_l=lower, x_u=lower + 1000)
    if solver.solve() != piqp.PIQP_SOLVED:
        sys.exit("PIQP has failed")
    return np.maximum(solver.result.x, lower)


def obstacle(shape: tuple[int, ...]) -> Pair:
    side = shape[0]
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    H = side * line if len(shape) == 1 else sp.kronsum(line, line)
    n = H.shape[0]
    g, lower = np.full(n, 20 / n), -0.5 + 0.1 * np.cos(np.linspace(0, 20, n))
    ours = partial(solve, sp.csr_array(H), g, np.inf, bounds=(lower, None))
    theirs = partial(by_piqp, sp.csc_matrix(H), g, lower)
    require(ours(), (x := theirs()) @ (g + H @ x / 2))
    return ours, theirs


def deblurring(n: int) -> Pair:
    J = np.exp(-((np.subtract.outer(np.arange(n), np.arange(n)) / 6) ** 2)).round(12) / 10
    b = J @ (rng.random(n) < 0.04) + 1e-3 * rng.standard_normal(n)
    ours = partial(solve_least_squares, J, b, np.inf, bounds=(0, None))
    require(ours(), nnls(J, b)[1] ** 2 / 2)
    return ours, partial(nnls, J, b)


def compare(
    name: str, peer: str, make: Callable[[Any], Pair], sizes: Sequence[Any], draws: int
) -> Iterator[list[str]]:
    for size in sizes:
        progress(f"{name}, {size}")
        pairs = [make(size) for _ in range(draws)]
        times = [best_times({"ours": ours, "theirs": theirs}) for ours, theirs in pairs]
        ours, theirs = (geometric_mean(each[key] for each in times) for key in times[0])
        count = max(ours().factorizations for ours, _ in pairs)
        label = " × ".join(f"{each:,}" for each in np.atleast_1d(size))
        yield [name, label, figure(1e3 * ours), str(count), peer, f"{figure(theirs / ours)}×"]


def rows() -> Iterator[list[str]]:
    shapes = [(20, 5), (400, 200), (5000, 50)]
    yield from compare("Convex, no ball", "DAQP", convex, (3, 10, 30, 100, 300), 5)
    yield from compare("Indefinite, in a ball", "COBYQA's step", nonconvex, (3, 10, 30, 100), 5)
    yield from compare("Nonnegative least squares", "`nnls`", nonnegative, shapes, 5)
    yield from compare("Nonnegative deblurring", "`nnls`", deblurring, (700,), 1)
    yield from compare("Obstacle", "PIQP", obstacle, [(1000,), (10_000,), (250, 250)], 1)


if __name__ == "__main__":
    publish("performance.md", "boxes", [HEADING, *rows()])
