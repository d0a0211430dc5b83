"""Steps with bounds, beside the solvers that are made for them."""

from functools import partial

import numpy as np
from qp_peers import QP, Array, beside_daqp, beside_interior_points, is_as_low
from races import Case, Generator, Race, run
from scipy.optimize import nnls
from structures import laplacian

from galahad_trs import Result, solve_least_squares

try:
    from scipy._external.cobyqa.subsolvers import tangential_byrd_omojokun
except ImportError:  # before SciPy 1.18
    from scipy._lib.cobyqa.subsolvers import tangential_byrd_omojokun


def convex(rng: Generator, n: int) -> Race:
    B, g = rng.standard_normal((2 * n, n)), 3 * rng.standard_normal(n)
    lower, upper = rng.uniform(0.2, 2, (2, n)) * [[-1], [1]]
    return beside_daqp(QP(B.T @ B / n, g, bounds=(lower, upper)))


def nonconvex(rng: Generator, n: int) -> Race:
    B, g = rng.standard_normal((n, n)) / n**0.5, rng.standard_normal(n)
    H, (lower, upper), radius = B + B.T, rng.uniform(0.1, 1, (2, n)) * [[-1], [1]], n**0.5 / 2
    theirs = partial(tangential_byrd_omojokun, g, H.dot, lower, upper, radius, False)

    def is_stationary(step: Result, _: Array) -> bool:
        return np.allclose(H @ step.x + g + step.multiplier * step.x, step.z)

    return Race(QP(H, g, radius, (lower, upper)).ours(), {"COBYQA's step": theirs}, is_stationary)


def beside_nnls(J: Array, b: Array) -> Race:
    ours = partial(solve_least_squares, J, b, np.inf, bounds=(0, None))
    peers = {"`nnls`": partial(nnls, J, b)}
    return Race(ours, peers, lambda step, answer: is_as_low(step, answer[1] ** 2 / 2))


def nonnegative(rng: Generator, shape: tuple[int, int]) -> Race:
    J, x = abs(rng.standard_normal(shape)), np.maximum(rng.standard_normal(shape[1]), 0)
    return beside_nnls(J, J @ x + rng.standard_normal(shape[0]))


def deblurring(rng: Generator, n: int) -> Race:
    J = np.exp(-((np.subtract.outer(np.arange(n), np.arange(n)) / 6) ** 2)).round(12) / 10
    return beside_nnls(J, J @ (rng.random(n) < 0.04) + 1e-3 * rng.standard_normal(n))


def obstacle(rng: Generator, n: int, dimensions: int) -> Race:
    H = laplacian(n, dimensions) * n ** (2 / dimensions - 1)
    lower = -0.5 + 0.1 * np.cos(np.linspace(0, 20, n))
    return beside_interior_points(QP(H, np.full(n, 20 / n), bounds=(lower, np.full(n, np.inf))))


CASES = [
    Case("Boxes", "Convex, no ball", convex, [3, 30, 300], 5),
    Case("Boxes", "Indefinite, in a ball", nonconvex, [10, 100], 5),
    Case("Boxes", "Nonnegative least squares", nonnegative, [(20, 5), (400, 200)], 5),
    Case("Boxes", "Nonnegative deblurring", deblurring, [700]),
    Case("Boxes", "A string on an obstacle", partial(obstacle, dimensions=1), [10_000]),
    Case("Boxes", "A membrane on an obstacle", partial(obstacle, dimensions=2), [150**2]),
]

if __name__ == "__main__":
    run(CASES, "boxes")
