"""One least-squares step, for a dense or a sparse J."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import programs
import scipy.linalg as la
import structures
from programs import Array, by_factors
from races import Case, Generator, Race, run
from scipy.optimize._lsq.common import solve_lsq_trust_region

from galahad_trs import Result, solve_least_squares


def is_close(step: Result, x: Array) -> bool:
    return bool(np.linalg.norm(step.x - x) <= 1e-6 * np.linalg.norm(x))


def scipys_step(J: Array, b: Array, radius: float) -> Array:
    U, s, Vt = la.svd(J, full_matrices=False)
    return solve_lsq_trust_region(*J.shape[::-1], -U.T @ b, s, Vt.T, radius)[0]


def by_normal_equations(J: Array, b: Array, radius: float) -> Array:
    """It squares the condition number. A wide J takes the smaller product."""
    if len(J) >= J.shape[1]:
        return programs.by_eigh(J.T @ J, -b @ J, radius)
    squares, U = np.linalg.eigh(J @ J.T)
    s = np.sqrt(squares)
    return U @ (programs.by_newton(squares, -s * (b @ U), radius) / s) @ J


def dense(rng: Generator, shape: tuple[int, int]) -> Race:
    J = rng.standard_normal(shape) * np.geomspace(1, 0.01, shape[1])
    b = rng.standard_normal(shape[0])
    given = J, b, 0.3 * np.linalg.norm(np.linalg.lstsq(J, b)[0])
    peers = {
        "Normal equations": partial(by_normal_equations, *given),
        "SciPy's step": partial(scipys_step, *given),
    }
    return Race(partial(solve_least_squares, *given), peers, is_close)


def sparse(rng: Generator, n: int, design: Callable[[Generator, int], Any], shift: float) -> Race:
    """The radius is the one at which the multiplier is `shift`."""
    J = design(rng, n)
    b, products = rng.standard_normal(J.shape[0]), programs.normal_products(J)
    radius = np.linalg.norm(products(shift)(b @ J))

    def by_cholmod() -> Array:
        return by_factors(programs.cholmod_factors(programs.for_cholmod(J.T @ J)), -b @ J, radius)

    peers = {"`cg`": lambda: by_factors(products, -b @ J, radius), "CHOLMOD": by_cholmod}
    return Race(partial(solve_least_squares, J, b, radius), peers, is_close)


SHAPES = [(20, 3), (100, 10), (2000, 30), (100_000, 50), (400, 200), (20, 1500)]
CASES = [
    Case("Least squares", "Dense", dense, SHAPES),
    Case(
        "Least squares",
        "Crossed effects",
        partial(sparse, design=structures.crossed_effects, shift=0.1),
        [20_000],
    ),
    Case(
        "Least squares",
        "Slopes on a grid",
        partial(sparse, design=lambda _, n: structures.lattice(n), shift=1e-3),
        [150**2],
    ),
]

if __name__ == "__main__":
    run(CASES)
