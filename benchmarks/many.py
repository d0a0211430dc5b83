"""Many steps at once, compared with what a user of NumPy would write."""

from functools import partial

import numpy as np
from programs import Array, by_eigh, by_newton
from races import Case, Generator, Race, run
from scipy.optimize import brentq

from galahad_trs import LeastSquaresSolver, Solver, solve_batch

Size = tuple[int, int]  # the number of steps, and of unknowns


def symmetric(rng: Generator, *shape: int) -> Array:
    B = rng.standard_normal(shape + shape[-1:])
    return (B + B.mT) / np.sqrt(2 * shape[-1])


def are_same(ours: Array, theirs: Array) -> bool:
    return np.allclose(ours, theirs, atol=1e-6)


def as_batch(H: Array, g: Array) -> Race:
    return Race(lambda: solve_batch(H, g, 1.0).x, {"`eigh`": partial(by_eigh, H, g)}, are_same)


def tiny(rng: Generator, size: Size) -> Race:
    return as_batch(symmetric(rng, *size), rng.standard_normal(size))


def one_matrix(rng: Generator, size: Size) -> tuple[Array, Array]:
    return symmetric(rng, size[1]), rng.standard_normal(size) / np.sqrt(size[1])


def gradients_at_once(rng: Generator, size: Size) -> Race:
    return as_batch(*one_matrix(rng, size))


def gradients_in_turn(rng: Generator, size: Size) -> Race:
    H, gradients = one_matrix(rng, size)

    def ours() -> Array:
        solver = Solver(H)
        return np.array([solver.solve(g, 1.0).x for g in gradients])

    def theirs() -> Array:
        d, Q = np.linalg.eigh(H)
        return np.array([Q @ by_newton(d, g @ Q) for g in gradients])

    return Race(ours, {"`eigh`": theirs}, are_same)


def path_by_svd(J: Array, b: Array, radii: Array) -> Array:
    U, s, Vt = np.linalg.svd(J, full_matrices=False)
    c = s * (b @ U)

    def excess(log_shift: float, radius: float) -> float:
        return np.linalg.norm(c / (s * s + np.exp(log_shift))) - radius

    return np.array([c / (s * s + np.exp(brentq(excess, -100, 20, (r,)))) @ Vt for r in radii])


def path(rng: Generator, size: Size) -> Race:
    """A blurred signal, restored at many radii."""
    count, n = size
    t = np.linspace(0, 1, n)
    J = np.exp(-(((np.linspace(0, 1, 2 * n)[:, None] - t) / 0.03) ** 2))
    b = J @ np.sin(6 * t) + 1e-3 * rng.standard_normal(2 * n)
    radii = np.geomspace(0.01, 0.7, count) * np.sqrt(n)

    def ours() -> Array:
        solver = LeastSquaresSolver(J)
        return np.array([solver.solve(b, radius).x for radius in radii])

    return Race(ours, {"SVD": partial(path_by_svd, J, b, radii)}, are_same)


SHARED = "One matrix, many steps"
CASES = [
    Case("Many tiny problems", "`solve_batch`", tiny, [(4000, n) for n in (2, 3, 10, 30)]),
    Case(SHARED, "`solve_batch`", gradients_at_once, [(400, 50), (400, 500)]),
    Case(SHARED, "`Solver`", gradients_in_turn, [(400, 50), (400, 500)]),
    Case(SHARED, "`LeastSquaresSolver`", path, [(100, 100), (100, 500)]),
]

if __name__ == "__main__":
    run(CASES)
