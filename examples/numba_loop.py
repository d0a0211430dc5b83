"""Call `solve` from a trust-region loop that numba compiles. Only that call runs as Python."""

import numba
import numpy as np

from galahad_trs import solve


@numba.njit
def rosenbrock(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    a, b = 1 - x[0], x[1] - x[0] ** 2
    g = np.array([-2 * a - 400 * x[0] * b, 200 * b])
    H = np.array([[2 - 400 * b + 800 * x[0] ** 2, -400 * x[0]], [-400 * x[0], 200.0]])
    return a * a + 100 * b * b, g, H


@numba.njit
def descend(x: np.ndarray, radius: float) -> np.ndarray:
    f, g, H = rosenbrock(x)
    while np.abs(g).max() > 1e-9:
        with numba.objmode(step="float64[::1]", predicted="float64"):
            result = solve(H, g, radius)
            step, predicted = result.x, result.fun
        ratio = (rosenbrock(x + step)[0] - f) / predicted
        radius *= 0.25 if ratio < 0.25 else 2.0 if ratio > 0.75 else 1.0
        if ratio > 0.1:
            x = x + step
            f, g, H = rosenbrock(x)
    return x


print(f"largest error: {abs(descend(np.array([-1.2, 1]), 1.0) - 1).max():.1e}")
