"""Many steps at once, compared with what a user of NumPy would write."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from common import best_times, figure, progress, publish
from scipy.optimize import brentq

from galahad_trs import LeastSquaresSolver, Solver, solve_batch

Array = np.ndarray
Race = tuple[str, Callable[[], Array], Callable[[], Array]]
rng = np.random.default_rng(0)


def symmetric(*shape: int) -> Array:
    B = rng.standard_normal(shape + shape[-1:])
    return (B + B.swapaxes(-1, -2)) / np.sqrt(2 * shape[-1])


def by_newton(d: Array, c: Array) -> Array:
    """Stacked diagonal problems in the unit ball. It ignores the hard case."""
    shift = np.maximum((abs(c) - d).max(-1, keepdims=True), 0)
    for _ in range(30):
        x = c / (d + shift)
        squares = (x * x).sum(-1, keepdims=True)
        if squares.max() <= 1 + 1e-10:
            break
        stiffness = (x * x / (d + shift)).sum(-1, keepdims=True)
        shift += np.maximum(np.sqrt(squares) - 1, 0) * squares / stiffness
    return -x


def by_eigh(H: Array, g: Array) -> Array:
    d, Q = np.linalg.eigh(H)
    if H.ndim == 2:
        return by_newton(d, g @ Q) @ Q.T
    return np.einsum("kij,kj->ki", Q, by_newton(d, np.einsum("ki,kij->kj", g, Q)))


def loop_by_eigh(H: Array, gradients: Array) -> Array:
    d, Q = np.linalg.eigh(H)
    return np.array([Q @ by_newton(d, g @ Q) for g in gradients])


def path_by_svd(J: Array, b: Array, radii: Array) -> Array:
    U, s, Vt = np.linalg.svd(J, full_matrices=False)
    c = s * (b @ U)

    def excess(log_shift: float, radius: float) -> float:
        return np.linalg.norm(c / (s * s + np.exp(log_shift))) - radius

    return np.array([c / (s * s + np.exp(brentq(excess, -100, 20, (r,)))) @ Vt for r in radii])


def batch(H: Array, g: Array) -> Array:
    return solve_batch(H, g, 1.0).x


def loop(H: Array, gradients: Array) -> Array:
    solver = Solver(H)
    return np.array([solver.solve(g, 1.0).x for g in gradients])


def path(J: Array, b: Array, radii: Array) -> Array:
    solver = LeastSquaresSolver(J)
    return np.array([solver.solve(b, radius).x for radius in radii])


def races() -> Iterator[Race]:
    for n in 2, 3, 10, 30:
        given = symmetric(4000, n), rng.standard_normal((4000, n))
        yield f"4,000 problems, n = {n}", partial(batch, *given), partial(by_eigh, *given)
    for n in 50, 500:
        given = symmetric(n), rng.standard_normal((400, n)) / np.sqrt(n)
        yield f"One `H`, 400 gradients, n = {n}", partial(batch, *given), partial(by_eigh, *given)
        yield "The same through a `Solver`", partial(loop, *given), partial(loop_by_eigh, *given)
    for n in 100, 500:
        t = np.linspace(0, 1, n)
        J = np.exp(-(((np.linspace(0, 1, 2 * n)[:, None] - t) / 0.03) ** 2))
        b = J @ np.sin(6 * t) + 1e-3 * rng.standard_normal(2 * n)
        fit = J, b, np.geomspace(0.01, 0.7, 100) * np.sqrt(n)
        yield f"One `J`, 100 radii, {2 * n} × {n}", partial(path, *fit), partial(path_by_svd, *fit)


if __name__ == "__main__":
    table = [("case", "our time over NumPy's")]
    for name, ours, peer in races():
        progress(f"many: {name}")
        np.testing.assert_allclose(ours(), peer(), atol=1e-6)
        times = best_times({"ours": ours, "peer": peer})
        table.append((name, figure(times["ours"] / times["peer"])))
    publish("performance.md", "many", table)
