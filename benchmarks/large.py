"""Large problems beside the peer that a user would pick, each at two sizes ten times apart."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyamg
import scipy.optimize
import scipy.sparse as sp
from boxes import obstacle
from common import best_times, figure, progress, publish
from scipy.sparse.linalg import cg, splu
from scipy.spatial.transform import Rotation

from galahad_trs import optimize, solve

Pair = tuple[Callable[[], object], Callable[[], object]]  # ours, and the peer


def beside_lu(A: Any, order: str = "COLAMD") -> Pair:
    """The peer is told the multiplier, so it needs one factorization."""
    (m, n), rng = A.shape, np.random.default_rng(0)
    h, g = rng.uniform(0, 2, n), rng.standard_normal(n)
    K = sp.block_array([[sp.diags_array(h + 1), A.T], [A, None]], format="csc")

    def by_lu() -> Any:
        return splu(K, order, diag_pivot_thresh=0.1).solve(np.r_[-g, np.zeros(m)])[:n]

    return partial(solve, h, g, np.linalg.norm(by_lu()), A=A), by_lu


def heated_plate(n: int) -> Pair:
    side = round((n / 2) ** 0.5)
    T = line_of(side)
    return beside_lu(sp.hstack([sp.kronsum(T, T), -sp.eye_array(side**2) / side**2], format="csr"))


def damped_spring(n: int) -> Pair:
    """Position, speed and force, with the first two fixed at both ends."""
    steps = n // 3
    now, later, h = sp.eye_array(steps, steps + 1), sp.eye_array(steps, steps + 1, k=1), 9 / steps
    speed = [h * now, later - (1 - h / 5) * now, -h * sp.eye_array(steps)]
    dynamics = sp.block_array([[later - now, -h * now, None], speed])
    ends = sp.eye_array(3 * steps + 2, format="csr")[[0, steps, steps + 1, 2 * steps + 1]]
    return beside_lu(sp.vstack([dynamics, ends], format="csr"))


def transport(n: int) -> Pair:
    side = round(n**0.5)
    eye, ones = sp.eye_array(side), np.ones((1, side))
    A = sp.vstack([sp.kron(eye, ones), sp.kron(ones, eye)], format="csr")[:-1]
    return beside_lu(A, "NATURAL")  # since the default order takes minutes here


def tall_fit(samples: int) -> Pair:
    t = np.linspace(0, 4, 10 * samples)

    def decay(t: Any, a: float, k: float, c: float) -> Any:
        return a * np.exp(-k * t) + c

    data = decay, t, decay(t, 3, 1, 0.5) + 0.1 * np.sin(1e7 * t), [1, 2, 1]
    return partial(optimize.curve_fit, *data), partial(scipy.optimize.curve_fit, *data)


def line_of(n: int) -> Any:
    return sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def preconditioned(n: int) -> Pair:
    """A step in the norm of a Laplacian. The peer gets the multiplier, and the same cycle."""
    side = round(n**0.5)
    M = sp.csr_matrix(side**2 * sp.kronsum(line_of(side), line_of(side)))
    H, g = sp.csr_array(M - 50 * sp.identity(side**2)), np.ones(side**2)
    cycle = pyamg.ruge_stuben_solver(M).aspreconditioner()
    ours = partial(solve, H, g, side, M_inverse=cycle, rtol=1e-8)
    return ours, partial(cg, H + ours().multiplier * M, -g, rtol=1e-8, M=cycle)


def inexact_obstacle(n: int) -> Pair:
    ours, theirs = obstacle((round(n**0.5),) * 2)
    return partial(ours, rtol=1e-6), theirs


def beside_trf(residuals: Any, start: Any, **options: Any) -> Pair:
    ours = partial(optimize.least_squares, residuals, start, **options)
    theirs = partial(scipy.optimize.least_squares, residuals, start, x_scale="jac", **options)
    if not ours().cost <= theirs().cost * (1 + 1e-6):
        sys.exit("our fit has the higher cost")
    return ours, theirs


def bundle_adjustment(n: int) -> Pair:
    """Pinhole cameras, each with a position and three angles. Four of them see each point."""
    rng, points, cameras = np.random.default_rng(0), n // 3, n // 300
    point = np.repeat(np.arange(points), 4)
    camera = (rng.integers(cameras, size=(points, 1)) + np.array([0, 1, 3, 7])).ravel() % cameras
    poses = rng.normal(0, [0.3, 0.3, 0.3, 1, 1, 0.5], (cameras, 6))
    truth = np.r_[poses.ravel(), rng.uniform(-2, 2, 3 * points)]

    def image(x: Any) -> Any:
        poses, places = x[: 6 * cameras].reshape(-1, 6), x[6 * cameras :].reshape(-1, 3)
        turns = Rotation.from_euler("xyz", poses[:, :3]).as_matrix()
        local = (turns[camera] @ places[point, :, None])[..., 0] - poses[camera, 3:]
        return (local[:, :2] / (10 + local[:, 2:])).ravel()

    seen = image(truth) + 1e-3 * rng.standard_normal(2 * len(point))
    of_poses = sp.kron(sp.eye_array(cameras, format="csr")[camera], np.ones((2, 6)))
    of_places = sp.kron(sp.eye_array(points, format="csr")[point], np.ones((2, 3)))
    pattern, start = sp.hstack([of_poses, of_places], "csr"), rng.normal(truth, 0.03)
    return beside_trf(lambda x: image(x) - seen, start, jac_sparsity=pattern)


def banded_fit(n: int) -> Pair:
    T, data = line_of(n) + sp.eye_array(n), 1 + 2 * np.sin(np.linspace(0, 30, n))
    options = {"jac": lambda x: T + sp.diags_array(np.exp(x)), "bounds": (-1, 0.5)}
    return beside_trf(lambda x: T @ x + np.exp(x) - data, np.zeros(n), **options)


CASES = {
    "Control of a heated plate": (heated_plate, "one sparse LU of the KKT matrix"),
    "Control of a spring, with end conditions": (damped_spring, "the same"),
    "Transportation constraints": (transport, "the same"),
    "A step with a multigrid preconditioner": (preconditioned, "preconditioned `cg`"),
    "An obstacle, with `rtol`": (inexact_obstacle, "PIQP"),
    "A curve with 10 n samples": (tall_fit, "MINPACK"),
    "Bundle adjustment": (bundle_adjustment, '`trf` with `x_scale="jac"`'),
    "A banded fit with bounds": (banded_fit, "the same"),
}
SIZES = 10_000, 100_000

if __name__ == "__main__":
    rows = [["case", *(f"n = {n:,}" for n in SIZES), "peer"]]
    for name, (make, peer) in CASES.items():
        progress(name)
        times = [best_times(dict(zip(("ours", "peer"), make(n), strict=True))) for n in SIZES]
        rows.append([name, *(figure(each["peer"] / each["ours"]) + "×" for each in times), peer])
    publish("performance.md", "large", rows)
