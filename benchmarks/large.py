"""Large problems beside the peer that a user would pick, each at two sizes ten times apart."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from common import best_times, figure, progress, publish
from scipy.sparse.linalg import splu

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
    T = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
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


CASES = {
    "Control of a heated plate": (heated_plate, "one sparse LU of the KKT matrix"),
    "Control of a spring, with end conditions": (damped_spring, "the same"),
    "Transportation constraints": (transport, "the same"),
    "A curve with 10 n samples": (tall_fit, "MINPACK"),
}
SIZES = 10_000, 100_000

if __name__ == "__main__":
    rows = [["case", *(f"n = {n:,}" for n in SIZES), "peer"]]
    for name, (make, peer) in CASES.items():
        progress(name)
        times = [best_times(dict(zip(("ours", "peer"), make(n), strict=True))) for n in SIZES]
        rows.append([name, *(figure(each["peer"] / each["ours"]) + "×" for each in times), peer])
    publish("performance.md", "large", rows)
